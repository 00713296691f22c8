"""The true values of simulated chips. `VCU_2` is cell 2's own, and `VDSOP.low` one end of a range."""

import random
from collections.abc import Callable, Mapping
from graphlib import TopologicalSorter

from ate.errors import InputError, at, match
from ate.formulas.expressions import expression
from ate.formulas.quantities import parse_quantity
from ate.parts import Limit, Part
from ate.sim.chipfile import ChipFile

Values = dict[str, float]
_Draw = dict[str, tuple[float, float]]  # per value: its place between typical and a limit, and that per 60 °C
ROOM_C = 25.0

# A value's place is its share of the way from typical to a limit. These are standard deviations, and bounds.
_CHIP_SIGMA, _CELL_SIGMA, _FARTHEST_PLACE = 0.14, 0.08, 0.5
_DRIFT_SIGMA, _MOST_DRIFT, _DRIFT_SPAN_C = 0.1, 0.25, 60
_CLEARANCE = 0.08  # of the limits' width, which a good chip's linked and drifting values keep from them
_MOST_DRAWS = 50


class Population:
    """The chips of one part. A good one lies well inside its limits at every temperature."""

    def __init__(self, part: Part, chip: ChipFile) -> None:
        self.part, self.chip = part, chip
        self.cells = range(1, len(part.taps))
        self._order = list(
            TopologicalSorter({name: p.needs for name, p in part.parameters.items()}).static_order()
        )
        self._links = []
        for link in chip.links:
            name, _, formula = link.partition("=")
            with at(f"links: {link}"):
                self._links.append((name.strip(), expression(formula.strip())))
        for section in ("typical", "drift"):
            for name in getattr(chip, section):
                with at(section):
                    match("parameter", name, part.parameters)

    def keys(self, name: str) -> list[str]:
        per_cell = name in self.part.parameters and self.part.parameters[name].per_cell
        return [f"{name}_{cell}" for cell in self.cells] if per_cell else [name]

    def planted(self, settings: Mapping[str, str | float]) -> Values:
        """The values that `NAME[.CELL]=VALUE` settings stand for."""
        found: Values = {}
        for text in sorted(settings, key=lambda text: "." in text):  # one cell's wins over all cells'
            with at(f"--sim-set {text}"):
                given, _, cell = text.partition(".")
                name = match("parameter", given, [*self.part.parameters, *self.chip.values])
                row, keys, value = self.part.parameters.get(name), self.keys(name), settings[text]
                value = parse_quantity(value, row.unit if row else None) if isinstance(value, str) else value
                if row and row.unit in ("s", "Ω") and value <= 0:
                    raise InputError("must be above zero")
                if row and row.unit == "A":
                    value = value or 1e-15  # chip files divide by currents
                if row and row.span:
                    limit = self.part.guide(name, ROOM_C)
                    nearer = "low" if 2 * value < (limit.low or 0.0) + (limit.high or 0.0) else "high"
                    keys = [f"{name}.{match('end', cell or nearer, ('low', 'high'))}"]
                elif cell:
                    if f"{name}_{cell}" not in keys:
                        raise InputError(
                            f"{name} has cells 1 to {len(keys)}"
                            if row and row.per_cell
                            else f"{name} is not per cell"
                        )
                    keys = [f"{name}_{cell}"]
                found |= dict.fromkeys(keys, value)
        return found

    def draw(self, rng: random.Random | None, planted: Values) -> Callable[[float], Values]:
        """One chip's values by temperature; the typical chip's without `rng`."""
        places: _Draw = {}
        if rng is not None:
            temps = (ROOM_C, *self.part.operating)
            for _ in range(_MOST_DRAWS):  # linked values can add up to a bad one
                places = self._draw_places(rng)
                if all(self._good(self._values(places, {}, temp), temp) for temp in temps):
                    break
        return lambda temp: self._values(places, planted, temp)

    def _draw_places(self, rng: random.Random) -> _Draw:
        places: _Draw = {}
        for name in self._order:
            common, slope = rng.gauss(0, _CHIP_SIGMA), _clip(rng.gauss(0, _DRIFT_SIGMA), _MOST_DRIFT)
            for key in self.keys(name):
                places[key] = _clip(common + rng.gauss(0, _CELL_SIGMA), _FARTHEST_PLACE), slope
        return places

    def defect(self, rng: random.Random) -> Values:
        """One value that is clearly outside its limits in every band."""
        choices = []
        typical = self._values({}, {}, ROOM_C)
        for name, row in self.part.parameters.items():
            limits = [self.part.guide(name, temp) for temp in (ROOM_C, *self.part.operating)]
            for sign, ends in ((-1, [limit.low for limit in limits]), (1, [limit.high for limit in limits])):
                # A slope shows only across temperatures, and a relative limit differs from chip to chip.
                if None not in ends and not row.span and not row.needs and "/" not in row.unit:
                    end = sign * max(sign * (bound or 0.0) for bound in ends)
                    beyond = end + (end - typical[name]) * rng.uniform(0.3, 0.6)
                    choices.append((name, beyond if beyond * end > 0.5 * end * end else end / 2))
        name, value = rng.choice(choices)
        return {rng.choice(self.keys(name)): value}

    def _values(self, places: _Draw, planted: Values, temp: float) -> Values:
        values = self.part.options | {"T": temp}
        truths: Values = {}
        for name in self._order:
            limit = self.part.guide(name, ROOM_C, truths)
            with at(f"typical.{name}"):
                truths |= self._spread(name, limit, places, temp, values | truths)
            truths |= {key: planted[key] for key in planted if key in truths}
            if not self.part.parameters[name].span:
                truths[name] = truths[self.keys(name)[0]]
        values |= truths
        for name, text in self.chip.drift.items():
            # The typical chip drifts only as far as its parameters say, as by a temperature coefficient.
            if places or expression(text).names & truths.keys():
                with at(f"drift.{name}"):
                    values |= {
                        key: values[key] + expression(text)(values)
                        for key in self.keys(name)
                        if key not in planted
                    }
        for name, formula in self.chip.values.items():
            with at(f"values.{name}"):
                values[name] = planted[name] if name in planted else expression(formula)(values)
        per_cell = [name for name, row in self.part.parameters.items() if row.per_cell]
        for name, link in self._links:
            for cell, key in zip(self.cells, self.keys(name), strict=False):
                if key not in planted:
                    with at(f"links: {name}"):
                        values[key] = link(values | {own: values[f"{own}_{cell}"] for own in per_cell})
        return values | {name: values[f"{name}_1"] for name in per_cell}

    def _spread(self, name: str, limit: Limit, places: _Draw, temp: float, names: Values) -> Values:
        given = self.chip.typical.get(name)
        if self.part.parameters[name].span:
            if not isinstance(given, tuple):
                raise InputError("give the two ends of the range in which a typical chip works")
            return {f"{name}.low": given[0], f"{name}.high": given[1]}
        if isinstance(given, str | float):
            typ = expression(given)(names)
        elif limit.typ is not None:
            typ = limit.typ
        elif limit.low is not None and limit.high is not None:
            typ = (limit.low + limit.high) / 2
        else:
            raise InputError("the limit table has no typical value, so give one here")
        down, up = (None if end is None else abs(end - typ) for end in (limit.low, limit.high))
        spare = min(0.3 * abs(typ), 0.2 * (down or up or 0.0))  # on a side with no limit
        found = {}
        for key in self.keys(name):
            place, slope = places.get(key, (0.0, 0.0))
            place += 0.0 if name in self.chip.drift else slope * (temp - ROOM_C) / _DRIFT_SPAN_C
            room = up if place > 0 else down
            found[key] = typ + place * (spare if room is None else room)
        return found

    def _good(self, values: Values, temp: float) -> bool:
        for name in {name for name, _ in self._links}.union(self.chip.drift) & self.part.parameters.keys():
            if limit := self.part.limit(
                name, temp, {need: values[need] for need in self.part.parameters[name].needs}
            ):
                low, high = limit.low, limit.high
                room = 0.0 if low is None or high is None else _CLEARANCE * (high - low)
                for key in self.keys(name):
                    if (low is not None and values[key] < low + room) or (
                        high is not None and values[key] > high - room
                    ):
                        return False
        return True


def _clip(value: float, most: float) -> float:
    return max(-most, min(most, value))
