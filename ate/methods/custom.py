"""Methods that users write in Python."""

from collections.abc import Callable
from typing import ClassVar, TypeVar

from ate.bench.state import Needs
from ate.errors import InputError
from ate.methods import METHODS
from ate.methods.base import Formula, Measured, Method
from ate.methods.context import Context
from ate.methods.pins import Pins, needs_by_hand

Function = Callable[..., tuple[float, float]]
F = TypeVar("F", bound=Function)


class Custom(Method, kw_only=True):
    function: ClassVar[staticmethod]  # type: ignore[type-arg]

    drive: list[str] = []
    arguments: dict[str, Formula] = {}  # pins by name, and formulas by value

    def needs(self, test: Context) -> Needs:
        return needs_by_hand(test, self.drive)

    def measure(self, test: Context) -> Measured:
        test.prepare()
        given = {k: v if v in test.part.pins else test.value(v) for k, v in self.arguments.items()}
        value, uncertainty = type(self).function(Pins(test), **given)
        return Measured(float(value), abs(float(uncertainty)))


def method(name: str) -> Callable[[F], F]:
    """Register a function for plans to name. It takes `Pins` and the plan's `arguments`, and returns a value and
    its uncertainty, or raises `Failure`."""
    if not issubclass(METHODS.get(name, Custom), Custom):
        raise InputError(f"the method {name!r} is built in")

    def register(function: F) -> F:
        METHODS[name] = type(name, (Custom,), {"function": staticmethod(function)})
        return function

    return register
