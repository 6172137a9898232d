"""A service that does as its intents and calls tell it, for the lifecycle scenarios."""

import peer  # noqa: F401 (its classes are found by what they extend)
import tour
from bindery import (
    Binder,
    Intent,
    Parcel,
    Service,
    StartFlags,
    StartMode,
    crash,
    start_foreground,
    stop_foreground,
    stop_self,
)


class Probe(Service):
    def on_start_command(self, intent: Intent | None, flags: StartFlags, start_id: int) -> StartMode:
        extras = intent.extras if intent else {}
        if intent and intent.action == "tour":
            tour.note_intent(intent)
        trap = extras.get("trap")
        if trap == "always" or (trap == "once" and StartFlags.RETRY not in flags):
            fall_over()
        return StartMode[str(extras.get("mode", "sticky")).upper().replace("-", "_")]

    def on_bind(self, intent: Intent) -> Binder | None:
        if intent.action == "null":
            return None
        return Binder.publish(tour.answer if intent.action == "tour" else answer)

    def on_unbind(self, intent: Intent) -> bool:
        return intent.action == "rebind"


def fall_over() -> None:
    raise RuntimeError("asked to trap")


def answer(code: int, request: Parcel) -> Parcel | str:
    match request.data.split(b" "):
        case [b"stop-self"]:
            return str(stop_self()).lower()
        case [b"stop-self", start_id] if start_id.isdigit():
            return str(stop_self(int(start_id))).lower()
        case [b"foreground"]:
            start_foreground("probing")
        case [b"background"]:
            stop_foreground()
        case [b"trap"]:
            crash("asked to trap")
        case _:
            return request
    return "ok"
