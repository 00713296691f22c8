"""What the framework itself costs, beside OpenHTF: judged and saved measurements with no instrument, and start-up."""

import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from ate.sim.bench import Chips
from benchmarks.common import header, row, session, units

CHIPS = 200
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


def start_up(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    header("Best of three", "ate-bench", "OpenHTF", "Ratio")
    times = []
    for measure in (ours, theirs) * 3:
        with tempfile.TemporaryDirectory() as folder:
            times.append(measure(Path(folder)) / CHIPS)
    starts = [start_up(*arguments) for arguments in (("-m", "ate", "--help"), ("-c", "import openhtf")) * 3]
    for name, seconds in (("A chip of 40 measurements", times), ("`ate --help`, `import openhtf`", starts)):
        mine, other = min(seconds[::2]), min(seconds[1::2])
        row(name, f"{mine * 1e3:.1f} ms", f"{other * 1e3:.1f} ms", f"{mine / other:.3f}")
