"""What methods keep from one test to the next. It says where to look first, and never decides a verdict."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from ate.bench.state import Signal
from ate.parts import Limit


@dataclass
class ThresholdHint:
    """From the cell that was searched last."""

    place: float | None = None  # where on the search's axis it switched
    took: float = 0.0  # how long it took to switch


@dataclass
class DelayHistory:
    """The good values of one delay so far."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, seconds: float) -> None:
        self.count += 1
        self.total += seconds
        self.squares += seconds**2


class DipShape(NamedTuple):
    """How much longer a dip stays below the chip's threshold, because its edges take time."""

    widening: float  # than its setting
    skirt: float  # than below half its depth


@dataclass
class SiteMemory:
    """Owned by a site, for a whole run."""

    # By test, temperature and limit.
    delays: dict[tuple[str, float, float | None], DelayHistory] = field(
        default_factory=lambda: defaultdict(DelayHistory)
    )
    # By the source's signal, and how far up the dip the threshold lies.
    dip_shapes: dict[tuple[Signal, float], DipShape] = field(default_factory=dict)
    counter_pauses: bool | None = (
        None  # during a dip that is too short to reset it; None until it has been seen
    )


@dataclass
class ChipMemory:
    """Owned by one chip's test at one temperature."""

    site: SiteMemory
    temp: float
    # By test, and whether it was in test mode.
    thresholds: dict[tuple[str, bool], ThresholdHint] = field(
        default_factory=lambda: defaultdict(ThresholdHint)
    )

    def delay_history(self, test: str, limit: Limit) -> DelayHistory:
        return self.site.delays[test, self.temp, limit.high]
