"""Exercises the SDK. Each call sets something up, and `journal` tells what has happened since."""

import os
import random
import time
from collections.abc import Callable

import bindery
from bindery import Binder, BindFlags, Connection, Intent, Parcel, Timer
from componentize_py_types import Err

PEER = Intent("probe/b", action="tour")

journal: list[str] = []
note = journal.append
connections: list[Connection] = []


class Witness:
    def __del__(self) -> None:
        note("released")


def answer(code: int, request: Parcel) -> Parcel | str:
    match request.text:
        case "journal":
            # The host promises no order between different kinds of event.
            entries = ",".join(sorted(journal))
            journal.clear()
            return entries or "nothing"
        case "entropy":
            return f"{random.random()} {os.urandom(8).hex()} {time.time_ns() // 10**6} {time.monotonic()}"
        case "call-back":
            request.take_binder().send(code + 1, f"from-{bindery.calling_identity().service}")
        case "reply-with-released":
            with Binder.for_value(None) as released:
                return Parcel("", [released])
        case "foreign-error":
            raise Err(5)
        case "unbind":
            connections.pop().unbind()
        case "ignore":
            pass
        case command if command in COMMANDS:
            COMMANDS[command]()
        case other:
            raise ValueError(f"no such command: {other}")
    return "ok"


def set_timers() -> None:
    Timer.after(1, lambda: note("WRONG-cancelled")).cancel()
    victim = Timer.after(1, lambda: note("WRONG-victim"))
    ticks = 0

    def cancel_victim() -> None:
        victim.cancel()
        Timer.after(1, lambda: note("nested"))

    def tick() -> None:
        nonlocal ticks
        ticks += 1
        note(f"tick-{ticks}")
        if ticks == 2:
            ticker.cancel()

    Timer.after(0.5, cancel_victim)
    ticker = Timer.every(1, tick)


def publish_objects() -> None:
    binder = Binder.for_value(Witness())
    with binder.duplicate() as copy:
        assert copy == binder and copy != Binder.for_value(None) and isinstance(copy.value, Witness)
    binder.release()
    binder.release()
    # Still referred to, so only `release` can have let the object go.
    globals()["kept"] = (binder, copy)
    note_error(lambda: binder.transact(0))
    note_error(lambda: bindery.add_service("name", binder))
    note_error(lambda: Binder.for_value(None).send(0, Parcel("", [binder])))


def note_error(action: Callable[[], object]) -> None:
    try:
        action()
    except bindery.Error as error:
        note(str(error).partition(":")[0].replace(" ", "-"))


def be_refused() -> None:
    note_error(lambda: bindery.start_service("nobody/main"))
    note_error(lambda: bindery.add_service("name", Binder.for_value(None)))


def watch(flags: BindFlags) -> None:
    def connected(binder: Binder, service: str) -> None:
        note("connected" if service == PEER.target else f"WRONG-{service}")
        binder.on_death(lambda: note("died"))
        binder.on_death(lambda: note("WRONG-cancelled-link")).cancel()

    connections.append(
        Connection.bind(
            PEER,
            flags,
            on_connected=connected,
            on_disconnected=lambda: note("disconnected"),
            on_binding_died=lambda: note("binding-died"),
        )
    )


def bind_to_null() -> None:
    intent = Intent("probe/b", "null")
    connections.append(Connection.bind(intent, on_null_binding=lambda: note("null-binding")))


def exchange_parcels() -> None:
    with Connection.bind(PEER) as connection:
        peer = connection.wait(60)
        assert peer
        with Binder.publish(lambda code, request: note(f"{request.text}-{code}")) as callback:
            peer.transact(7, Parcel("call-back", [callback]))
            # More than the peer may hold at once.
            for _ in range(45):
                peer.transact(0, Parcel("ignore", [callback] * 250))
        try:
            peer.transact(0, "nonsense")
        except bindery.Failed as error:
            note("failed" if error.detail.endswith("no such command: nonsense") else error.detail)


def start_with_extras() -> None:
    extras: dict[str, bindery.Extra] = {"t": "é", "i": -5, "f": 1.5, "b": True, "y": b"\0\xff"}
    bindery.start_service(Intent("probe/a", "tour", "file:x", ["one"], extras))


def note_intent(intent: Intent) -> None:
    expected = {"t": "é", "i": -5, "f": 1.5, "b": True, "y": b"\0\xff"}
    assert repr(intent.extras) == repr(expected), intent
    note(f"{intent.data}+{intent.categories[0]}+{len(intent.extras)}")


COMMANDS: dict[str, Callable[[], object]] = {
    "timers": set_timers,
    "objects": publish_objects,
    "refusals": be_refused,
    "watch": lambda: watch(BindFlags.AUTO_CREATE),
    "watch-passively": lambda: watch(BindFlags(0)),
    "null": bind_to_null,
    "parcels": exchange_parcels,
    "extras": start_with_extras,
    "print": lambda: print("printed"),
}
