"""From an instrument's identity to the shipped driver that knows it, or else to the nearest one."""

import re

from instruments import drivers
from instruments.drivers.base import model_of

# A driver's name is its model, but for these.
EXAMPLE_MODELS = {
    "infiniivision": ("DSOX3024T", "MSOX2024A"),
    "infiniivision-mso": ("MSOX3024T",),
    "ds1000z": ("DS1054Z", "MSO1104Z"),
}
LEAST_SHARED = 2  # characters at the start of two models of one series


def driver_for(identity: str) -> str | None:
    """The name of the shipped driver that knows this reply to *IDN?."""
    return next((name for name in drivers.shipped() if drivers.find(name).knows(identity)), None)


def advice(identity: str) -> str:
    """What to do about an instrument that its driver does not know, in whole sentences."""
    model = model_of(identity)
    if not model:
        return "That names no model, so it may not be an instrument that takes SCPI"
    if name := driver_for(identity):
        return f'That model needs driver = "{name}"'
    name = _nearest(model)
    nearest = f'The nearest driver is "{name}", for another model' if name else "No driver is near it"
    return (
        f"{model!r} is not a model that ate-bench knows. {nearest}."
        " A plain supply or DMM can be described in a file: see docs/instruments/files.md"
    )


def _nearest(model: str) -> str | None:
    """The driver whose model starts most alike, and of those the nearest in number."""
    wanted = re.sub(r"^MODEL|[^A-Z0-9]", "", model)
    candidates = []
    for name in drivers.shipped():
        for known in EXAMPLE_MODELS.get(name, (name.upper(),)):
            shared = _shared(wanted, known)
            if shared >= LEAST_SHARED:
                candidates.append((-shared, abs(_number(wanted) - _number(known)), name))
    return min(candidates)[2] if candidates else None


def _shared(one: str, other: str) -> int:
    """How many characters both start with."""
    return max(count for count in range(len(other) + 1) if one.startswith(other[:count]))


def _number(model: str) -> int:
    digits = re.search(r"\d{1,9}", model)
    return int(digits[0]) if digits else 0
