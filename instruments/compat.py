"""The names of release 0.1.0, which driver plug-ins may still implement, call and import.

Nothing in this project should use them. To rename something that a plug-in can see, add its old name here.
"""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

# In both tables the old name comes first.
METHODS = {
    "limited": "in_compliance",
    "listen": "voltmeter_mode",
    "_limited": "_in_compliance",
    "_require_shot": "_require_acquisition",
    "_screen": "_vertical_range",
}
CLASSES = {
    "drivers.b2902": {"Channel": "B2902Channel"},
    "drivers.dp832": {"Channel": "Dp832Channel"},
    "drivers.e36313a": {"Channel": "E36313AChannel"},
    "drivers.keithley": {"Channel": "KeithleyChannel"},
    "sim.scpi": {"Refused": "RefusedError"},
    "sim.wiring": {"Output": "SourceTerminals", "Probe": "ProbeTerminals", "Wiring": "TwinWiring"},
    "sim.twins.scope": {"Shot": "Acquisition"},
}


def keep_old_names(module_name: str) -> None:
    """Let a module's classes be imported by their old names too. Call it on the module's last line."""
    names = vars(sys.modules[module_name])
    short_name = module_name.removeprefix("instruments.")
    if short_name == "drivers.scope":
        names["Inputs"] = Inputs
    elif short_name in CLASSES:
        for old, new in CLASSES[short_name].items():
            names[old] = names[new]
    else:  # a model's twin had the name of its driver, without the suffix
        for name, value in list(names.items()):
            if name.endswith("Twin") and value.__module__ == module_name:
                names[name.removesuffix("Twin")] = value


def _forwarded(name: str) -> Any:
    return property(lambda self: getattr(self, name), lambda self, value: setattr(self, name, value))


class OldNames:
    """A subclass may define a method of `METHODS` under either name, and then has it under both."""

    limited: Callable[[], bool]
    listen: Callable[[], None]
    _listening = _forwarded("_is_voltmeter")
    _shot = _forwarded("_acquisition")

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Both names get the function itself. If one called the other, `super().limited()` would never end.
        for old, new in METHODS.items():
            for base in cls.__mro__:
                defined = vars(base)
                if old in defined and new not in defined:
                    setattr(cls, new, defined[old])
                elif new in defined and old not in defined:
                    setattr(cls, old, defined[new])
                if old in defined or new in defined:
                    break


def accepts_screens(arm: Method) -> Method:
    """Let a scope's `arm` take `vertical_ranges` by its old keyword."""

    @wraps(arm)
    def translated(*arguments: Any, **keywords: Any) -> Any:
        if "screens" in keywords:
            keywords["vertical_ranges"] = keywords.pop("screens")
        return arm(*arguments, **keywords)

    return cast(Method, translated)


class Inputs(NamedTuple):
    """A scope's `VerticalSystem`, with the old names for its fields."""

    screens: tuple[float, float]
    fine_screen: float
    fine_reach: float
    coarse_reach: float
    gain_accuracy: float

    @property
    def ranges(self) -> tuple[float, float]:
        return self.screens

    @property
    def fine_range(self) -> float:
        return self.fine_screen
