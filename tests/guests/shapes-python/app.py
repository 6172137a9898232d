"""The less usual shapes that an export can have."""

from typing import Self

import wit_world
from bindery import Binder
from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import test_shapes_events as events
from wit_world.imports import test_shapes_types as types


class Box(events.Box):
    @classmethod
    def name(cls, number: int) -> str:
        return f"box {number}"

    @classmethod
    def make(cls) -> Self:
        return cls()

    def get(self) -> int:
        return len(self.name(100))


class Shapes(exports.TestShapesEvents, wit_world.WitWorld):
    def check(self, point: types.Point) -> types.Point:
        if point.height > 100:
            raise OverflowError("an accident")
        if point.height > 5:
            raise Err(types.Problem_TooHigh(5))
        return point

    def attempt(self, fail: bool) -> None:
        if fail:
            raise KeyError("asked to fail")

    def complain(self) -> None:
        raise Err(["too", "loud"])

    def delete(self, data: bytes) -> bytes:
        return data[1:]

    def make_offer(self) -> events.Offer:
        return events.Offer(1, Binder.publish(lambda _, request: request))

    def decrement(self, number: int) -> int:
        return number - 1
