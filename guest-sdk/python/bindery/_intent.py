"""Intents, with their extras as plain values."""

from dataclasses import dataclass, field

from wit_world.imports import bindery_types as wire

Extra = str | int | float | bool | bytes


@dataclass
class Intent:
    """Names a service and says what is wanted of it. Where one is taken, a target alone will do."""

    target: str
    """`package/service`, or `package` alone to choose by intent filter."""
    action: str | None = None
    """What is wanted, such as `music.play`."""
    data: str | None = None
    """A URI. Filters match its scheme."""
    categories: list[str] = field(default_factory=list)
    """A filter matches only if it lists them all."""
    extras: dict[str, Extra] = field(default_factory=dict)
    """Arguments, by key. Those from a command line are text."""


def from_wire(intent: wire.Intent) -> Intent:
    extras: dict[str, Extra] = {key: extra.value for key, extra in intent.extras}
    return Intent(intent.target, intent.action, intent.data, intent.categories, extras)


def to_wire(intent: Intent | str) -> wire.Intent:
    if isinstance(intent, str):
        intent = Intent(intent)
    extras = [(key, _extra_to_wire(value)) for key, value in intent.extras.items()]
    return wire.Intent(intent.target, intent.action, intent.data, list(intent.categories), extras)


def _extra_to_wire(value: Extra) -> wire.Extra:
    match value:
        case str():
            return wire.Extra_Text(value)
        case bool():
            return wire.Extra_Boolean(value)
        case int() if -(2**63) <= value < 2**63:
            return wire.Extra_Integer(value)
        case float():
            return wire.Extra_Float(value)
        case bytes():
            return wire.Extra_Bytes(value)
    raise TypeError(f"an extra is text, a 64-bit integer, a float, a boolean or bytes, not {value!r}")
