"""How long a run will take, from a rehearsal with a typical chip on a simulated copy of the bench."""

import math
from itertools import pairwise

from ate.bench.bench import Bench
from ate.bench.rack import AMBIENT_C, Rack
from ate.errors import InputError
from ate.methods.memory import SiteMemory
from ate.runs.request import Request
from ate.sequencer.chip import ChipTest
from ate.sequencer.job import Work
from ate.sequencer.thermal import at_room
from ate.sim.bench import Chips, SimBench
from instruments.clock import VirtualClock


def estimate(request: Request, work: Work, chips: int) -> float | None:
    """Modelled seconds, without handling. None if the part or the bench cannot be simulated."""
    job, campaign, clock = work.job(), work.campaign, VirtualClock()
    bench = job.wiring.bench
    try:
        sim = SimBench(job.wiring, Chips(typical=True), clock, request.library)
    except InputError:
        return None
    rack = Rack(bench, sim.manager, clock)
    rack.start()
    sim.load("typical")
    start, pins = clock.now(), Bench(job.wiring, rack)
    # The widest limits make for the longest waits.
    temp = max(campaign.temps, key=lambda temp: abs(temp - AMBIENT_C))
    ChipTest(job, pins, temp, lambda result: None, lambda temp: {}, SiteMemory()).run()
    pins.release()
    seconds, rounds = clock.now() - start, math.ceil(chips / request.sites)
    rack.close()
    if not rack.chamber:
        return rounds * campaign.per_chip * seconds
    soaks = sum(not at_room(step.temp) for step in campaign.passes) * bench.soak_s
    ramps = sum(abs(b - a) for a, b in pairwise([AMBIENT_C, *campaign.temps])) / rack.chamber.rate_c_per_s
    return rounds * (campaign.per_chip * seconds + soaks) + ramps


def in_words(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    if minutes < 90:
        return f"{minutes} min"
    return f"{minutes // 60} h {minutes % 60} min"
