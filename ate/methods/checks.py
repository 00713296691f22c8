"""Methods with no value of their own to measure: functional checks, and values worked out from others."""

from typing import ClassVar

from ate.bench.state import Needs
from ate.errors import Failure, InputError, UnableError
from ate.methods.base import Formula, Measured, Method, Step
from ate.methods.context import Context, Stage

DIODE_DROP = (0.2, 1.0)


class Check(Method, kw_only=True):
    """Passes if the outputs are as each step says."""

    steps: list[Step]

    def needs(self, test: Context) -> Needs:
        stages = self._stages(test)
        if not any(stage.expect for stage in stages):
            raise InputError("`steps` never say what an output should be, so this check cannot fail")
        return test.needs(*stages)

    def measure(self, test: Context) -> Measured:
        test.prepare()
        for stage in self._stages(test):
            test.visit(stage)
        return Measured()

    def applied(self, test: Context) -> str:
        """For an operating range, which the ratings may keep from being tested to its end."""
        if test.unit != "V":
            return ""
        supply = [test.volts(test.part.supply, each.state) for each in self._stages(test) if each.expect]
        return f"Tested with {test.part.supply} from {min(supply):.4g} to {max(supply):.4g} V"

    def _stages(self, test: Context) -> list[Stage]:
        stages = [test.prelude[-1]]
        for step in self.steps:
            stages.append(test.stage(step, stages[-1]))
        return stages[1:]


class Contact(Method, kw_only=True):
    """Every pin's protection diode, with the chip unpowered. It finds an empty socket, opens and shorts."""

    powered: ClassVar[bool] = False

    def measure(self, test: Context) -> Measured:
        faults: dict[str, list[str]] = {"open": [], "shorted": []}
        pins, skipped = [name for name, pin in test.part.pins.items() if pin.diode], []
        for pin in pins:
            try:
                drop = test.bench.diode_volts(pin)
            except UnableError:
                skipped.append(pin)
                continue
            if not DIODE_DROP[0] < drop < DIODE_DROP[1]:
                faults["open" if drop > DIODE_DROP[0] else "shorted"].append(pin)
        if len(skipped) == len(pins):
            raise UnableError("no SMU reaches a pin on its own")
        if len(faults["open"]) + len(skipped) == len(pins):
            raise Failure(f"no contact: the socket is empty, or {test.part.ground} is open")
        if found := [f"{kind}: {', '.join(names)}" for kind, names in faults.items() if names]:
            raise Failure("; ".join(found))
        return Measured(note=f"this bench cannot reach {', '.join(skipped)} alone" if skipped else "")


class Derived(Method, kw_only=True):
    """A formula of other results, such as a hysteresis."""

    powered: ClassVar[bool] = False
    value: Formula

    def measure(self, test: Context) -> Measured:
        value = test.value(self.value)
        shifts = [
            test.value(self.value, **{name: test.names[name] + u}) - value
            for name, u in test.uncertainties.items()
        ]
        return Measured(value, sum(map(abs, shifts)))


class Slope(Method, kw_only=True):
    """Another result's change per °C between two temperatures. It exists only in a run that covers both."""

    powered: ClassVar[bool] = False
    of: str
    between: tuple[float, float]

    def measure(self, test: Context) -> Measured:
        names, span = [f"{self.of}@{temp:g}" for temp in self.between], self.between[1] - self.between[0]
        slope = (test.names[names[1]] - test.names[names[0]]) / span
        thermal = abs(slope) * 2 / abs(span)  # each temperature is good to 1 °C
        return Measured(slope, sum(test.uncertainties[name] for name in names) / abs(span) + thermal)
