"""How long a run will take, from a rehearsal with a typical chip on a simulated copy of the bench."""

import math
from itertools import pairwise

from ate.bench.rack import AMBIENT_C
from ate.errors import InputError
from ate.runs.rehearsal import Rehearsal
from ate.runs.request import Request
from ate.sequencer.job import Job, Work
from ate.sequencer.thermal import at_room
from ate.sim.bench import Chips


def estimate(request: Request, work: Work, chips: int) -> float | None:
    """Modelled seconds, without handling. None if the part or the bench cannot be simulated."""
    job, campaign = work.job(), work.campaign
    try:
        rehearsal = Rehearsal(job, Chips(typical=True), request.library)
    except InputError:
        return None
    # The widest limits make for the longest waits.
    temp = max(campaign.temps, key=lambda temp: abs(temp - AMBIENT_C))
    bench, rack = work.bench, rehearsal.bench.rack
    per_loading = min(bench.sockets or 1, chips)
    seconds = _loading_s(rehearsal, job, temp, per_loading)
    rounds = math.ceil(chips / per_loading / request.sites)
    rack.close()
    if not rack.chamber:
        return rounds * campaign.per_chip * seconds
    soaks = sum(not at_room(step.temp) for step in campaign.passes) * bench.soak_s
    soaks *= len(job.tour.hookups) if job.tour else 1
    ramps = sum(abs(b - a) for a, b in pairwise([AMBIENT_C, *campaign.temps])) / rack.chamber.rate_c_per_s
    if bench.sockets:  # each tray goes through all temperatures
        ramps *= rounds
    return rounds * (campaign.per_chip * seconds + soaks) + ramps


def _loading_s(rehearsal: Rehearsal, job: Job, temp: float, chips: int) -> float:
    """To test that many chips once, in one socket or one tray."""
    clock, tray = rehearsal.clock, job.wiring.tray
    test, start = rehearsal.load("typical", temp, lambda result: None), clock.now()
    seconds = 0.0
    if tray and chips > 1:
        for key in job.with_needs(job.due_at(temp)):
            rehearsal.run(test, key)
            times = math.ceil(chips / tray.gang_size) if rehearsal.is_shared(key) else chips
            seconds, start = seconds + times * (clock.now() - start), clock.now()
    elif job.tour:
        for key in sorted(job.tour.places, key=job.tour.places.__getitem__):
            rehearsal.run(test, key)
    else:
        test.run()
    rehearsal.bench.release()
    return seconds + clock.now() - start


def in_words(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    if minutes < 90:
        return f"{minutes} min"
    return f"{minutes // 60} h {minutes % 60} min"
