"""Values that are worked out from other results."""

from typing import ClassVar, Self

from ate.errors import InputError
from ate.methods.base import Measured, Method
from ate.methods.dut import Dut
from ate.methods.keys import Formula
from ate.parts import Part

TEMPERATURE_ERROR_C = 1.0  # allowed for each of a slope's two temperatures


def name_at(name: str, temp: float) -> str:
    """What a method calls one of its `inputs` at one of its `temperatures`."""
    return f"{name}@{temp:g}"


class Derived(Method, kw_only=True):
    """A formula of other results, such as a hysteresis."""

    powered: ClassVar[bool] = False
    value: Formula

    def measure(self, dut: Dut) -> Measured:
        setup = dut.setup
        value = setup.value(self.value)
        shifts = [
            setup.value(self.value, **{name: setup.names[name] + uncertainty}) - value
            for name, uncertainty in dut.uncertainties.items()
        ]
        return Measured(value, sum(map(abs, shifts)))


class Slope(Method, kw_only=True):
    """Another result's change per °C between two temperatures. It exists only in a run that covers both."""

    powered: ClassVar[bool] = False
    of: str
    between: tuple[float, float]

    def spelled_out(self, part: Part) -> Self:
        if self.of not in part.parameters or self.between[0] == self.between[1]:
            raise InputError("`of` takes a parameter, and `between` two different temperatures")
        return self

    def inputs(self) -> tuple[str, ...]:
        return (self.of,)

    def temperatures(self) -> tuple[float, ...]:
        return self.between

    def measure(self, dut: Dut) -> Measured:
        first, last = (name_at(self.of, temp) for temp in self.between)
        span = self.between[1] - self.between[0]
        slope = (dut.setup.names[last] - dut.setup.names[first]) / span
        electrical = (dut.uncertainties[first] + dut.uncertainties[last]) / abs(span)
        thermal = abs(slope) * 2 * TEMPERATURE_ERROR_C / abs(span)
        return Measured(slope, electrical + thermal)
