"""Makes imported functions raise this SDK's errors, and safe to call with a resource that is gone."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import wit_world
from componentize_py_types import Err

from ._errors import Invalid, from_wire


def release(resource: AbstractContextManager[object]) -> None:
    """Drops a binder or any imported resource now. Does nothing if it has been released or has moved."""
    resource.__exit__(None, None, None)


def interfaces(side: str) -> Iterator[ModuleType]:
    """The generated modules of the world's `imports` or `exports`."""
    package = importlib.import_module(f"wit_world.{side}")
    for module in pkgutil.iter_modules(package.__path__):
        yield importlib.import_module(f"{package.__name__}.{module.name}")


def guard_all() -> None:
    for module in [wit_world, *interfaces("imports")]:
        for name, member in list(vars(module).items()):
            if getattr(member, "__module__", None) != module.__name__:
                continue
            if inspect.isfunction(member):
                setattr(module, name, _guard(member))
            elif inspect.isclass(member) and "__exit__" in vars(member):
                _guard_resource(member)


def _guard_resource(resource: type) -> None:
    for name, member in list(vars(resource).items()):
        if name == "__exit__":
            setattr(resource, name, _at_most_once(member))
        elif isinstance(member, (classmethod, staticmethod)):
            setattr(resource, name, type(member)(_guard(member.__func__)))
        elif inspect.isfunction(member):
            setattr(resource, name, _guard(member))


def _is_gone(value: object) -> bool:
    finalizer = getattr(value, "finalizer", None)
    return getattr(finalizer, "alive", True) is False


def _at_most_once(drop: Callable[..., object]) -> Callable[..., None]:
    def leave(resource: object, *exception: object) -> None:
        if not _is_gone(resource):
            drop(resource, *exception)

    return leave


def _guard(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def guarded(*arguments: object, **named: object) -> Any:
        for argument in (*arguments, *named.values()):
            if _is_gone(argument):
                raise Invalid(f"this {type(argument).__name__} has been released, or has moved")
        try:
            return function(*arguments, **named)
        except Err as failure:
            error = from_wire(failure.value)
            if error is None:
                raise
        raise error

    return guarded
