"""The modelled time beside the wall time of the same screen over loopback sockets."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ate.sim.bench import Chips
from benchmarks.common import PARTS, header, row, session, units


def main() -> None:
    header("Part", "Modelled s", "Wall s", "Ratio")
    for part in PARTS[:1]:  # each takes as long as it would on a bench
        with session(part, Chips(typical=True)) as running:
            running.run()
            (modelled,) = units(running)
            options = {name: running.job.part.options[name] for name in running.job.part.examples}
        with tempfile.TemporaryDirectory() as folder:
            bench = Path(folder, "served.toml")
            command = [
                sys.executable,
                "-m",
                "ate",
                "sim",
                "serve",
                part,
                "--sim-typical",
                "--write-bench",
                str(bench),
            ]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
                try:
                    while not bench.exists() and server.poll() is None:
                        time.sleep(0.05)
                    with session(part, None, bench=str(bench), options=options) as running:
                        running.run()
                        (real,) = units(running)
                finally:
                    server.terminate()
        assert real.verdict == modelled.verdict == "PASS"
        row(part, f"{modelled.bench_s:.1f}", f"{real.bench_s:.1f}", f"{real.bench_s / modelled.bench_s:.2f}")
