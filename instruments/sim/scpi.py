"""SCPI's grammar: headers in long and short form, compound messages, and parameters."""

import re
from collections.abc import Callable

from instruments.compat import keep_old_names
from instruments.errors import RefusedError

ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
CHANNEL_SPAN = re.compile(r"\s*(\d{1,4})(?::(\d{1,4}))?\s*")
UNITS = re.compile(r"""(?:"[^"]*"?|'[^']*'?|[^;"'])+""")
PARAMETERS = re.compile(r""",(?![^(]*\))""")  # commas, but not those of a channel list


def header_pattern(notation: str) -> re.Pattern[str]:
    """A manual's notation, such as `[:SOURce#]:VOLTage[:LEVel]?`, as a pattern for upper-case headers.

    `#` stands for an optional number, which becomes the first group.
    """

    def translate(token: re.Match[str]) -> str:
        if token[1]:
            return f"{token[1]}(?:{token[2].upper()})?" if token[2] else token[1]
        return {"[": "(?:", "]": ")?", "#": r"(\d{1,4})?"}.get(token[0], re.escape(token[0]))

    return re.compile(re.sub(r"([A-Z]+)([a-z]*)|.", translate, notation))


def units(message: str) -> list[str]:
    """The commands of a compound message."""
    return UNITS.findall(message) if '"' in message or "'" in message else message.split(";")


def parameters(text: str) -> list[str]:
    return [parameter.strip() for parameter in PARAMETERS.split(text)] if "," in text else [text.rstrip()]


def number(low: float, high: float) -> Callable[[str], float]:
    """A parser for a number from `low` to `high`, or MIN or MAX."""

    def parse(text: str) -> float:
        if NUMBER.fullmatch(text):
            value = float(text)
            if low <= value <= high:
                return value
            raise RefusedError(-222)
        if text.upper() in ("MIN", "MINIMUM"):
            return low
        if text.upper() in ("MAX", "MAXIMUM"):
            return high
        raise RefusedError(-104)

    return parse


def choice(*notations: str) -> Callable[[str], str]:
    """One of some words, each in its long or short form. Gives the short one."""
    shorts = {notation: re.sub("[a-z]", "", notation) for notation in notations}
    forms = {form: short for notation, short in shorts.items() for form in (notation.upper(), short)}

    def parse(text: str) -> str:
        if text.upper() not in forms:
            raise RefusedError(-224)
        return forms[text.upper()]

    return parse


_switch = choice("ON", "OFF", "1", "0")


def boolean(text: str) -> bool:
    return _switch(text) in ("ON", "1")


def channel_list(text: str) -> list[int]:
    """`(@1,3:5)` as 1, 3, 4, 5."""
    if not (text.startswith("(@") and text.endswith(")")):
        raise RefusedError(-104)
    channels: list[int] = []
    for part in text[2:-1].split(","):
        span = CHANNEL_SPAN.fullmatch(part)
        if span is None:
            raise RefusedError(-102)
        channels.extend(range(int(span[1]), int(span[2] or span[1]) + 1))
    return channels


def show(value: object) -> str:
    """A value as a reply."""
    if isinstance(value, bool):
        return "1" if value else "0"
    return f"{value:+.8E}" if isinstance(value, float) else str(value)


keep_old_names(__name__)
