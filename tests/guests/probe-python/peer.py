"""Both sides of `test:counters`."""

from typing import Self

from bindery import Binder, Connection, DeadObject, Failed, release
from wit_world import exports
from wit_world.exports import counters as provided
from wit_world.imports import counters, listener


class Counter(provided.Counter):
    live = 0

    def __init__(self, service: Binder | None, start: int) -> None:
        self.total = start
        self.listener: Binder | None = None
        # Reference counting frees this only if `on_release` runs.
        self.cycle: Counter | None = self
        Counter.live += 1

    def __del__(self) -> None:
        Counter.live -= 1

    def on_release(self) -> None:
        self.cycle = None

    def add(self, amount: int) -> int:
        if amount == 0:
            raise ValueError("nothing to add")
        self.total += amount
        if self.listener:
            listener.changed(self.listener, self.total)
        return self.total

    def fork(self) -> list[Self]:
        return [type(self)(None, self.total)]

    def exceeds(self, other: Self) -> bool:
        return self.total > other.total

    def absorb(self, other: Self) -> int:
        self.total += other.total
        other.on_release()
        return self.total

    def watch(self, listener: Binder | None) -> None:
        self.listener = listener


class Provider(exports.Counters):
    def live(self, service: Binder) -> int:
        return Counter.live

    def echo(self, service: Binder, number: int) -> int:
        return number

    def halve(self, service: Binder, number: float) -> float:
        return number / 2


class Client(exports.Client, exports.Listener):
    callbacks = ""

    def begin(self, provider: str) -> str:
        self.connection = Connection.bind(provider)
        binder = self.connection.wait(60)
        assert binder
        self.binder = binder
        self.first = first = counters.Counter(binder, -5)
        first.watch(Binder.for_value("first"))
        seen = f"add={first.add(-2)} zero={self.outcome(0)}"
        spare = counters.Counter(binder, 0)
        release(spare)
        with first.fork()[0] as second:
            seen += f" fork={second.add(4)} exceeds={str(second.exceeds(first)).lower()}"
            seen += f" halve={counters.halve(binder, 6):g} absorb={first.absorb(second)}"
        return f"{seen} echo={counters.echo(binder, 2**32 - 1)}"

    def changed(self, listener: Binder, total: int) -> None:
        self.callbacks += f"{listener.value}={total};"

    def heard(self) -> str:
        heard, self.callbacks = self.callbacks, ""
        return f"{heard} live={counters.live(self.binder)}"

    def churn(self, times: int) -> None:
        for _ in range(times):
            self.first.absorb(counters.Counter(self.binder, 0))

    def finish(self) -> str:
        with self.connection, self.first:
            return self.outcome(1)

    def outcome(self, amount: int) -> str:
        try:
            return str(self.first.add(amount))
        except DeadObject:
            return "dead"
        except Failed as error:
            return "failed" if error.detail.endswith("nothing to add") else error.detail
