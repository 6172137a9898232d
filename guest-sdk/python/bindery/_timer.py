"""Functions that run later."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from wit_world.imports import bindery_context as wire

_tokens = itertools.count(1 << 32)
_pending: dict[int, Timer] = {}


class Timer:
    """A function that the host runs later, between calls, unless it is cancelled.

    A timer does not keep a service alive: it ends with the instance.
    """

    def __init__(self, delay_ms: int, action: Callable[[], object], *, repeats: bool) -> None:
        self._token, self._action = next(_tokens), action
        self._period_ms = delay_ms if repeats else None
        wire.set_timer(self._token, delay_ms)
        _pending[self._token] = self

    @classmethod
    def after(cls, seconds: float, action: Callable[[], object]) -> Timer:
        """Runs `action` once. Raises `Limit` at the `timers` limit."""
        return cls(milliseconds(seconds), action, repeats=False)

    @classmethod
    def every(cls, seconds: float, action: Callable[[], object]) -> Timer:
        """Runs `action` after each period, of at least a millisecond. Missed runs are not made up for."""
        return cls(max(milliseconds(seconds), 1), action, repeats=True)

    def cancel(self) -> None:
        """Stops the timer, if it has not ended."""
        if _pending.pop(self._token, None):
            wire.cancel_timer(self._token)


def fire(token: int) -> None:
    if timer := _pending.get(token):
        # Before the action, which may cancel this timer, or set others up to the limit.
        if timer._period_ms is None:
            del _pending[token]
        else:
            wire.set_timer(token, timer._period_ms)
        timer._action()


def milliseconds(seconds: float, most: int = 2**63) -> int:
    """Rounds up, so that nothing happens early, but not for the mere error of a float."""
    return math.ceil(round(min(max(seconds * 1000, 0), most), 6))
