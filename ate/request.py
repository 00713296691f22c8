"""What a user asks for, and the checked job that it comes to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import msgspec

from ate.bench.file import BenchFile, load_bench, locate
from ate.bench.wiring import Wiring
from ate.errors import InputError, at, match
from ate.parts import load_part
from ate.plans import load_plan
from ate.sequencer.job import Job
from ate.sim.bench import Chips

DEFAULT_BENCH = "keysight"


@dataclass(frozen=True)
class Request:
    part: str
    chips: Chips | None = None  # to simulate; None on a real bench
    bench: str = DEFAULT_BENCH
    plan: str = "screen"
    method: str = "fast"
    only: Sequence[str] = ()
    temps: Sequence[float] = (25.0,)
    options: Mapping[str, str | float] = field(default_factory=dict)
    limits: Path | None = None
    library: Sequence[Path] = ()
    guard_band: float = 0.0
    lot: str = ""
    count: int = 1
    out: Path | None = None
    trace: Path | None = None

    def plain(self) -> dict[str, Any]:
        return dict(msgspec.json.decode(msgspec.json.encode(self, enc_hook=str)))

    @classmethod
    def from_plain(cls, data: Mapping[str, Any]) -> Self:
        return msgspec.convert(data, cls, dec_hook=lambda kind, text: kind(text))


def plan_job(request: Request, bench: BenchFile | None = None, examples: bool = False) -> Job:
    """Raises `InputError` for whatever must not be run."""
    if request.count < 1:
        raise InputError("--count must be at least 1")
    examples |= request.chips is not None
    part = load_part(
        request.part, request.options, library=request.library, limits=request.limits, examples=examples
    )
    plan = load_plan(part, request.library)
    bench = bench or load_bench(locate(request.bench))
    with at(request.bench):
        wiring = Wiring(bench, part)
    characterize = match("plan", request.plan, ("screen", "characterize")) == "characterize"
    fast = match("method", request.method, ("fast", "sweep")) == "fast"
    job = Job(part, plan, wiring, request.temps, characterize, fast, request.only, request.guard_band)
    job.check()
    return job
