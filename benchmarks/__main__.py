import os
import platform
import sys
from importlib import import_module

NAMES = ["bench_time", "real_time", "framework", "uncertainty", "sites", "trays", "lots"]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"unknown benchmark {unknown.pop()}; known: {', '.join(NAMES)}")
print(
    f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores"
)
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    import_module(f"benchmarks.{name}").main()
