"""What the simulated supplies share: floating outputs that cannot sink, and are not open when off."""

import random
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from instruments.errors import RefusedError
from instruments.roles import Range, SourceSpec
from instruments.sim.twin import Converter, ScpiTwin
from instruments.sim.wiring import TwinWiring

MEASURE_S = 20e-3
BLEED_A = 20e-3  # switched off, an output pulls towards 0 V
VOLTS, AMPS = 0, 1


class SupplyTwin(ScpiTwin):
    """A simulated supply. A model sets these attributes, and has the settings `volts`, `limit` and `on`."""

    specs: ClassVar[Sequence[SourceSpec]]  # its driver's
    max_limit_a: ClassVar[Mapping[int, float]]  # by channel
    ammeter: ClassVar[Range]  # how it reads its own current
    rise_s: ClassVar[float]  # how long a change of level takes, upwards
    fall_s: ClassVar[float]  # and downwards

    def __init__(self, wiring: TwinWiring, rng: random.Random) -> None:
        ranges = {n: spec.ranges[0] for n, spec in enumerate(self.specs, 1)}
        self._outputs = {n: wiring.output(n) for n in ranges}
        self._dacs = {n: Converter(on, rng) for n, on in ranges.items()}
        self._adcs = {
            VOLTS: {n: Converter(on, rng) for n, on in ranges.items()},
            AMPS: {n: Converter(self.ammeter, rng) for n in ranges},
        }
        self._levels = dict.fromkeys(ranges, 0.0)
        for output in self._outputs.values():
            output.earth(False)
        super().__init__(wiring, rng)

    def reset(self) -> None:
        super().reset()
        for n in self._outputs:
            self._drive(n)

    def change(self, n: int, name: str, value: Any) -> None:
        if name == "volts" and value > self._dacs[n].range.top:
            raise RefusedError(-222)
        if name == "limit" and value > self.max_limit_a[n]:
            raise RefusedError(-222)
        self.state[n][name] = value
        if name == "on" or self.state[n]["on"]:
            self._drive(n)

    def _drive(self, n: int) -> None:
        state = self.state[n]
        if state["on"]:
            volts = max(0.0, self._dacs[n].source(state["volts"]))
            limit, sinks = state["limit"], False
        else:
            volts = 0.0
            limit, sinks = BLEED_A, True
        edge_s = self.rise_s if volts > self._levels[n] else self.fall_s
        self._levels[n] = volts
        self._outputs[n].drive(volts, limit, edge_s, sinks=sinks)

    def _measure(self, quantity: int, channels: list[int]) -> list[float]:
        """A reading from each of these channels. `quantity` is `VOLTS` or `AMPS`."""
        self.clock.sleep(MEASURE_S)
        adcs = self._adcs[quantity]
        return [
            adcs[n].measure(self._outputs[n].read()[quantity], self.rng.gauss(0, adcs[n].range.step / 2))
            for n in channels
        ]
