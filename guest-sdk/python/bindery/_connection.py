"""Binding to other services."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self, cast

from wit_world.imports import bindery_context as wire

from . import _intent
from ._binder import Binder
from ._errors import DeadObject
from ._imports import release
from ._timer import milliseconds

_bound: dict[int, Connection] = {}


class Connection:
    """A binding to another service. It lasts until `unbind`, the end of a `with` block, or its death.

    By default the service is created if need be, and kept alive. Without `BindFlags.AUTO_CREATE` the
    connection only waits for something else to create it.

    - `on_connected` gets the service's binder, again from each new instance of it.
    - `on_disconnected`: the instance went away. `on_connected` or `on_binding_died` follows.
    - `on_null_binding`: the service answered with no binder.
    - `on_binding_died`: the connection has ended for good. Bind anew.
    """

    def __init__(
        self,
        intent: _intent.Intent | str,
        flags: wire.BindFlags = wire.BindFlags.AUTO_CREATE,
        *,
        on_connected: Callable[[Binder], object] = lambda _: None,
        on_disconnected: Callable[[], object] = lambda: None,
        on_null_binding: Callable[[], object] = lambda: None,
        on_binding_died: Callable[[], object] = lambda: None,
    ) -> None:
        self.service: str | None = None
        """The `package/service` that answered, from `on_connected` on."""
        self._on_connected, self._on_disconnected = on_connected, on_disconnected
        self._on_null_binding, self._on_binding_died = on_null_binding, on_binding_died
        self._handle = wire.bind_service(_intent.to_wire(intent), flags)
        self._id = self._handle.id()
        _bound[self._id] = self

    def wait(self, seconds: float) -> Binder | None:
        """Waits until the service has answered. None is a null binding.

        This instance serves nobody meanwhile, and the time counts against the current call's deadline.
        """
        if self._id not in _bound:
            raise DeadObject
        return cast("Binder | None", self._handle.wait(milliseconds(seconds, 2**32 - 1)))

    def unbind(self) -> None:
        """Ends the binding now, if it has not ended. Nothing more is heard."""
        _bound.pop(self._id, None)
        release(self._handle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.unbind()


def connected(number: int, service: str, binder: Binder) -> None:
    if connection := _bound.get(number):
        connection.service = service
        connection._on_connected(binder)


def disconnected(number: int) -> None:
    if connection := _bound.get(number):
        connection._on_disconnected()


def null_binding(number: int) -> None:
    if connection := _bound.get(number):
        connection._on_null_binding()


def binding_died(number: int) -> None:
    if connection := _bound.get(number):
        # Before the callback, which may bind anew and need the room.
        connection.unbind()
        connection._on_binding_died()
