"""How often a result's uncertainty covers the simulated chip's true value. Each seed draws new instruments too."""

from collections import defaultdict
from statistics import fmean

from ate.sim.bench import Chips
from benchmarks.common import PARTS, header, row, session, units

SEEDS = 5


def covered(part: str, bench: str, seeds: range) -> dict[str, list[bool]]:
    found = defaultdict(list)
    for seed in seeds:
        with session(part, Chips(seed), bench=bench) as running:
            running.run()
            assert running.sim
            truth = running.sim.truth("0001")
            for result in units(running)[0].results:
                assert result.verdict in ("PASS", "INFO"), (part, bench, seed, result)
                if result.value is not None and result.parameter in running.job.part.parameters:
                    true = truth[f"{result.parameter}_{result.cell}" if result.cell else result.parameter]
                    found[result.parameter].append(abs(result.value - true) <= (result.uncertainty or 0.0))
    return found


def main() -> None:
    header("Part", "Bench", "Results", "Covered", "Least covered parameter")
    cases = [*((part, "keysight") for part in PARTS), (PARTS[0], "minimal"), (PARTS[2], "keithley")]
    for part, bench in cases:
        found = covered(part, bench, range(SEEDS))
        every = [hit for hits in found.values() for hit in hits]
        worst = min(found, key=lambda name: fmean(found[name]))
        row(part, bench, len(every), f"{fmean(every):.1%}", f"{worst}, {fmean(found[worst]):.0%}")
