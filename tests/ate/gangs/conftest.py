from dataclasses import replace

import pytest

from ate.sim.bench import SimBench
from instruments.clock import VirtualClock

# With these, TINY's plan has a test of each kind that a gang can make.
_PLAN = """
[tests.VOH]
method = "level"
pin = "COUT"
before = [{ cell1 = 4.7, COUT = "high" }]
sources = "100uA"
limits = { low = 7.8, high = 8.3 }

[tests.VHIGH]
method = "level"
pin = "COUT"
before = [{ cell1 = 4.7, COUT = "high" }]
limits = { low = 7.8, high = 8.3 }

[tests.RESET]
method = "counter_reset"
vary = "cell1"
high = 4.45
low = 4.0
crossing = 4.35
count = "TOC"
until = { COUT = "high" }
limits = { low = "2ms", typ = "6ms", high = "10ms" }

[tests.CYCLE]
method = "check"
start = { COUT = "low" }
scope = ["COUT"]
steps = [
    { cells = 4.0, hold = 1 },
    { cell2 = 4.6, COUT = "high", not_before = 3, within = 5, hold = 2 },
    { cell2 = 3.0, COUT = "low", within = 0.5, hold = 1 },
]
"""
_RESET = ('after = "TOC" }', 'after = "TOC", reset = "6ms" }')


@pytest.fixture
def odd_tiny(tiny_edited):
    """Gives the `library` of a TINY whose plan has every kind of test, and whose chip file is changed."""
    return lambda *changes, chip="": tiny_edited(_RESET, *changes, chip=chip, plan=_PLAN)


@pytest.fixture
def tray(simulate, odd_tiny):
    """Runs that TINY on a tray. `odd` gives, by serial, what is wrong with a chip: a `library`, or keys of `Chips`."""
    usual = odd_tiny()

    def run(odd=None, prepare=None, bench="tray", count=3, library=usual, **request):
        def with_odd_chips(session):
            sim, draw = session.sim, session.sim._chip
            makers = {}
            for serial, how in (odd or {}).items():
                chips = replace(sim.chips, **{key: value for key, value in how.items() if key != "library"})
                makers[serial] = SimBench(
                    session.job.wiring, chips, VirtualClock(), how.get("library", library)
                )._chip
            sim._chip = lambda serial, noise: makers.get(serial, draw)(serial, noise)
            return prepare(session) if prepare else None

        return simulate("TINY", library=library, bench=bench, count=count, prepare=with_odd_chips, **request)

    return run
