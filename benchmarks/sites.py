"""Chips per hour against the number of sites, in modelled time."""

import tempfile
from collections import Counter
from pathlib import Path

import msgspec
import tomli_w

from ate.bench.file import load_bench, locate
from ate.bench.sites import with_sites
from ate.sim.bench import Chips
from benchmarks.common import header, row, session

CHIPS = 8


def main() -> None:
    header("Sites", "Part", "Instruments", "Chips per hour", "Against one site")
    for part in ("HY2131-AF1A",):
        single = 0.0
        for sites, share_meter in ((1, False), (4, False), (4, True)):
            bench = with_sites(load_bench(locate("keysight")), sites, True, share_meter)
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "bench.toml")
                path.write_text(tomli_w.dumps(msgspec.to_builtins(bench)), encoding="utf-8")
                with session(part, Chips(), bench=str(path), sites=sites, count=CHIPS) as running:
                    assert running.run().status == 0
                    rate = 3600 * CHIPS / running.clock.now()
            single = single or rate
            drivers = Counter(instrument.driver for instrument in bench.instruments.values())
            needed = ", ".join(f"{number} {name}" for name, number in drivers.items())
            row(sites, part, needed, f"{rate:.0f}", f"{rate / single:.2f}×")
