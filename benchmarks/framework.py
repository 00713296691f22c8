"""What the framework itself costs, beside OpenHTF: judged and saved measurements with no instrument, and start-up."""

import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ate.sim.bench import Chips
from benchmarks.common import header, row, session, units

CHIPS = 200
ROUNDS = 3
NAMES = [f"M{number}" for number in range(40)]


def ours(folder: Path) -> float:
    """The real sequencer and store, on a plan of formulas. The time includes the report and both CSV files."""
    files = {
        "limits/X.toml": 'description = ""\ndatasheet = ""\noperating = [0, 50]\n'
        'supply = "VDD"\ntaps = ["VDD", "VSS"]\n'
        "pins = { VDD = { diode = false }, VSS = {} }\n[parameters]\n"
        + "".join(f'{name} = {{ unit = "V", description = "" }}\n' for name in NAMES),
        "limits/X.csv": "parameter,low,typ,high,unit\n" + "".join(f"{name},4,4.3,5,V\n" for name in NAMES),
        "limits/X.chip.toml": 'powered = "1"',
        "testplans/X.toml": "rest = { cells = 0 }\n[tests]\n"
        + "".join(f'{name} = {{ method = "derived", value = 4.35 }}\n' for name in NAMES),
        "bench.toml": 'stack = ["s"]\ninstruments.s = { driver = "b2902", address = "GPIB::1::INSTR" }',
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    with session("X", Chips(), library=[folder], bench=str(folder / "bench.toml"), count=CHIPS) as ready:
        assert ready.sim
        ready.sim.load = lambda serial, site=1: None  # type: ignore[method-assign]  # no test looks at a chip
        start = time.perf_counter()
        ready.run()
        took = time.perf_counter() - start
        assert sum(
            result.verdict == "PASS" for unit in units(ready) for result in unit.results
        ) == CHIPS * len(NAMES)
    return took


def theirs(folder: Path) -> float:
    """One phase for each measurement, as a test has here, and one JSON file for each chip."""
    import openhtf
    from openhtf.output.callbacks.json_factory import OutputToJSON
    from openhtf.util import console_output

    def phase(name: str) -> Any:
        def measure(test: Any) -> None:
            test.measurements[name] = 4.35

        return openhtf.measures(openhtf.Measurement(name).in_range(4, 5))(measure)

    console_output.CLI_QUIET = True
    logging.disable(logging.INFO)
    test = openhtf.Test(*map(phase, NAMES))
    test.add_output_callbacks(OutputToJSON(str(folder / "{dut_id}.json")))
    start = time.perf_counter()
    assert all(test.execute(test_start=lambda n=n: str(n)) for n in range(1, CHIPS + 1))
    return time.perf_counter() - start


def per_chip(measure: Callable[[Path], float]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return measure(Path(folder)) / CHIPS


def start_up(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    header("Best of three", "ate-bench", "OpenHTF", "Ratio")
    our_chips, their_chips, our_starts, their_starts = [], [], [], []
    for _ in range(ROUNDS):  # in turn, so that a busy spell of the machine slows both
        our_chips.append(per_chip(ours))
        their_chips.append(per_chip(theirs))
    for _ in range(ROUNDS):
        our_starts.append(start_up("-m", "ate", "--help"))
        their_starts.append(start_up("-c", "import openhtf"))
    for name, mine, other in (
        ("A chip of 40 measurements", min(our_chips), min(their_chips)),
        ("`ate --help`, `import openhtf`", min(our_starts), min(their_starts)),
    ):
        row(name, f"{mine * 1e3:.1f} ms", f"{other * 1e3:.1f} ms", f"{mine / other:.3f}")
