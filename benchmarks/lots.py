"""Large simulated lots: time, memory, and the report. `python -m benchmarks.lots 50 200` takes other sizes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import header, row

SIZES = (100, 1_000)
# The store and the report are what grows with a lot. The whole plan would take hours to simulate.
_QUICK_TESTS = ("--only", "VCL")

# The command line, and then the process's own peak memory in bytes, or 0 where that cannot be told.
_MEASURED = """
import runpy, sys
try:
    runpy.run_module("ate", run_name="__main__")
finally:
    if sys.platform == "win32":
        peak = 0
    elif sys.platform == "linux":  # there getrusage would give the parent's peak, if that is higher
        with open("/proc/self/status", encoding="ascii") as status:
            peak = next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    else:
        import resource
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(peak, file=sys.stderr)
"""


def _ate(*arguments: object) -> tuple[float, str]:
    """The seconds and the peak memory that a command takes, in a process of its own."""
    command = [sys.executable, "-c", _MEASURED, *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8")
    seconds = time.perf_counter() - start
    if done.returncode > 1 or "Traceback" in done.stderr:
        sys.exit(f"ate {arguments[0]} ended with status {done.returncode}:\n{done.stderr}")
    peak = int(done.stderr.split()[-1])
    return seconds, f"{peak / 1e6:.0f} MB" if peak else "not measured"


def main(sizes: tuple[int, ...] = SIZES) -> None:
    header("Chips", "Run", "Per chip", "Peak memory", "Report build", "Report size")
    for chips in sizes:
        with tempfile.TemporaryDirectory() as folder:
            out, report = Path(folder, "run"), Path(folder, "report.html")
            run_s, peak = _ate(
                "run",
                "HY2131-AF1A",
                *_QUICK_TESTS,
                "--sim",
                "--count",
                chips,
                "--sim-defects",
                0.03,
                "--out",
                out,
            )
            report_s, _ = _ate("export", out, "--format", "html", "-o", report)
            size = f"{report.stat().st_size / 1e6:.2f} MB"
        row(f"{chips:,}", f"{run_s:.0f} s", f"{1e3 * run_s / chips:.0f} ms", peak, f"{report_s:.1f} s", size)


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or SIZES)
