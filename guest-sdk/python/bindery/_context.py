"""What a service may ask of the host. A refusal raises an `Error`."""

from typing import cast

from wit_world.imports import bindery_context as context
from wit_world.imports import bindery_registry as registry
from wit_world.imports.bindery_types import Caller

from ._binder import Binder
from ._intent import Intent, to_wire


def start_service(intent: Intent | str) -> str:
    """Starts a service and gives it the intent as a command. Returns its `package/service`."""
    return context.start_service(to_wire(intent))


def stop_service(intent: Intent | str) -> bool:
    """Undoes all starts of a service. False if it was neither started nor bound."""
    return context.stop_service(to_wire(intent))


def query_services(action: str) -> list[str]:
    """The services this one may reach whose filters match the action."""
    return context.query_services(action)


def stop_self(start_id: int | None = None) -> bool:
    """Stops this service. With an id, only if that start is the latest."""
    return context.stop_self(start_id)


def start_foreground(status: str) -> None:
    """Raises this instance to the highest importance. Needs the `foreground` grant."""
    context.start_foreground(status)


def stop_foreground() -> None:
    """Undoes `start_foreground`."""
    context.stop_foreground()


def calling_identity() -> Caller:
    """Who made the call now being served."""
    return context.calling_identity()


def add_service(name: str, binder: Binder) -> None:
    """Publishes an object under a name, which needs a `registry` grant."""
    registry.add_service(name, binder.duplicate())


def get_service(name: str) -> Binder:
    """The object published under a name in this tenant."""
    return cast(Binder, registry.get_service(name))
