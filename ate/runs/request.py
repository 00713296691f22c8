"""What a user asks for, and the checked job that it comes to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Self

import msgspec

from ate.bench.file import BenchFile, load_bench, locate
from ate.bench.sites import with_sites
from ate.bench.wiring import Wiring
from ate.errors import InputError, at, match
from ate.files.serials import checked_serial, counted
from ate.gangs.pins import tray_pins
from ate.parts import load_part
from ate.plans import load_plan
from ate.sequencer.campaign import arrange
from ate.sequencer.job import Job, Work
from ate.sequencer.lot import Rules
from ate.sequencer.touring import tour_for
from ate.sim.bench import Chips

DEFAULT_BENCH = "keysight"
PLANS = ("screen", "characterize")
METHOD_CHOICES = ("fast", "sweep")
_LONGEST_LABEL = 200  # characters of a lot's, an operator's or a station's name


@dataclass(frozen=True)
class Request:
    """The arguments of one run, from the command line or from Python. `ate.run` explains them."""

    part: str
    chips: Chips | None = None  # to simulate; None on a real bench
    bench: str = DEFAULT_BENCH
    plan: str = "screen"
    method: str = "fast"
    only: Sequence[str] = ()
    temps: Sequence[float] = (25.0,)
    sweeps: Mapping[str, Any] = field(default_factory=dict)  # numbers, or text such as 3.0:4.2:0.1
    repeats: int = 1
    options: Mapping[str, str | float] = field(default_factory=dict)
    limits: Path | None = None
    library: Sequence[Path] = ()
    guard_band: float = 0.0
    lot: str = ""
    operator: str = ""
    station: str = ""
    count: int | None = None  # 1 unless the serials say otherwise
    first_serial: str = "0001"
    serials: Sequence[str] = ()
    scan: bool = False
    sites: int = 1
    by_setup: bool = False  # on a bench with no wiring: all chips in one set-up, before the next
    rules: Rules = field(default_factory=Rules)
    resume: bool = False
    out: Path | None = None
    trace: Path | None = None

    def __post_init__(self) -> None:
        # Typed in any case, and spelled here once, so that all later code can compare them plainly.
        object.__setattr__(self, "plan", match("plan", self.plan, PLANS))
        object.__setattr__(self, "method", match("method", self.method, METHOD_CHOICES))

    def spelled_as_in(self, work: Work) -> Self:
        """With the part, its parameters and the swept conditions spelled as their files spell them."""
        conditions = work.campaign.boards[0] | work.campaign.levels[0]
        return replace(
            self,
            part=work.part.name,
            only=[match("parameter", name, work.job().plan.reported_names) for name in self.only],
            sweeps={match("condition", name, conditions): values for name, values in self.sweeps.items()},
        )

    def serial_list(self) -> Sequence[str] | None:
        """None if they are scanned."""
        ways_given = [self.count is not None, bool(self.serials), self.scan]
        if ways_given.count(True) > 1:
            raise InputError("give only one of --count, --serials and --scan")
        if self.scan:
            return None
        if not self.serials:
            return counted(self.first_serial, 1 if self.count is None else self.count)
        serials = [checked_serial(serial) for serial in self.serials]
        if len(set(serials)) < len(serials):
            raise InputError("a serial is given twice")
        return serials

    def plain(self) -> dict[str, Any]:
        """As JSON's types, to be stored with a run or in a trace."""
        return dict(msgspec.json.decode(msgspec.json.encode(self, enc_hook=str)))

    @classmethod
    def from_plain(cls, data: Mapping[str, Any]) -> Self:
        return msgspec.convert(data, cls, dec_hook=lambda kind, text: kind(text))


def plan_work(
    request: Request, bench: BenchFile | None = None, examples: bool = False, review: bool = True
) -> Work:
    """Load the files, and make a job for each site and set of swept conditions.

    `bench` takes the place of the request's bench file. With `examples`, options that were not given take example
    values even on a real bench. Without `review`, the plan's tests are not checked against the bench and the ratings.
    Raises `InputError` for whatever must not be run.
    """
    request.rules.check()
    for name in ("lot", "operator", "station"):
        text = getattr(request, name)
        if len(text) > _LONGEST_LABEL or not text.isprintable():
            raise InputError(f"--{name} takes up to {_LONGEST_LABEL} printable characters")
    if request.trace and (request.sites > 1 or request.resume or request.scan):
        raise InputError("--trace cannot be replayed with --sites, --resume or --scan")
    if request.chips is not None:
        examples = True
    load = partial(load_part, request.part, library=request.library, limits=request.limits, examples=examples)
    part = load(request.options)
    plan = load_plan(part, request.library)
    characterize = request.plan == "characterize"
    fast = request.method == "fast"
    bench = bench or load_bench(locate(request.bench))
    with at(request.bench):
        bench = with_sites(bench, request.sites, copy=request.chips is not None)
        if len({bool(site.sockets) for site in bench.by_site()}) > 1:
            raise InputError("sites: either all have a tray, or none has")
        wirings = [Wiring(site, part, tray_pins(part, plan.settings)) for site in bench.by_site()]
    if request.by_setup and (request.scan or not bench.by_hand):
        raise InputError("--by-setup is for a bench with no wiring, and needs --count or --serials")
    campaign = arrange(part, request.temps, request.sweeps, request.repeats)
    jobs, tour = {}, None
    for board in campaign.boards:
        fitted = load({**request.options, **board}) if board else part
        for (site, wiring), levels in product(enumerate(wirings, 1), campaign.levels):
            job = Job(
                fitted,
                plan,
                wiring,
                campaign.temps,
                characterize,
                fast,
                request.only,
                request.guard_band,
                levels,
            )
            if review and bench.by_hand:
                tour = job.tour = tour or tour_for(job)  # one for all conditions, as they share each visit
            if review:
                job.check()
            jobs[site, *(board | levels).values()] = job
    return Work(part, bench, wirings, campaign, jobs)
