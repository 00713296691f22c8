"""Methods that users write in Python."""

from collections.abc import Callable
from typing import ClassVar, TypeVar

from ate.bench.state import Needs
from ate.errors import InputError
from ate.methods import METHODS
from ate.methods.base import Measured, Method
from ate.methods.dut import Dut
from ate.methods.keys import Formula
from ate.methods.pins import Pins, needs_by_hand
from ate.methods.setup import Setup

Function = Callable[..., tuple[float, float]]
F = TypeVar("F", bound=Function)

_BUILT_IN = frozenset(METHODS)


class Custom(Method, kw_only=True):
    function: ClassVar[staticmethod]  # type: ignore[type-arg]

    drive: list[str] = []
    arguments: dict[str, Formula] = {}  # pins by name, and formulas by value

    def needs(self, setup: Setup) -> Needs:
        return needs_by_hand(setup, self.drive)

    def measure(self, dut: Dut) -> Measured:
        dut.prepare()
        arguments = {
            name: given if given in dut.setup.part.pins else dut.setup.value(given)
            for name, given in self.arguments.items()
        }
        value, uncertainty = type(self).function(Pins(dut), **arguments)
        return Measured(float(value), abs(float(uncertainty)))


def method(name: str) -> Callable[[F], F]:
    """A decorator that registers a function as a method of measurement.

    The function takes `Pins`, and the plan's `arguments` by keyword. It returns a value and its uncertainty in
    base units, or raises `Failure` for a chip that gives no value.

    Args:
        name: What a plan calls it, as in `method = "worst_current"`.

    Raises:
        InputError: The name is that of a built-in method.
    """
    if name in _BUILT_IN:
        raise InputError(f"the method {name!r} is built in")

    def register(function: F) -> F:
        METHODS[name] = type(name, (Custom,), {"function": staticmethod(function)})
        return function

    return register
