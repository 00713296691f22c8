"""What methods keep from one test to the next. It says where to look first, and never decides a verdict."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from ate.bench.state import Signal


@dataclass
class ThresholdHint:
    """From the cell that was searched last."""

    place: float | None = None  # where on the search's axis it switched
    took: float = 0.0  # how long it took to switch


class DipShape(NamedTuple):
    """How much longer a dip stays below the chip's threshold, because its edges take time."""

    widening: float  # than its setting
    skirt: float  # than below half its depth


@dataclass
class SiteMemory:
    """Owned by a site, for a whole run."""

    # By the source's signal, and how far up the dip the threshold lies.
    dip_shapes: dict[tuple[Signal, float], DipShape] = field(default_factory=dict)
    counter_pauses: bool | None = (
        None  # during a dip that is too short to reset it; None until it has been seen
    )


@dataclass
class ChipMemory:
    """Owned by one chip's test at one temperature."""

    site: SiteMemory
    # By test, and whether it was in test mode.
    thresholds: dict[tuple[str, bool], ThresholdHint] = field(
        default_factory=lambda: defaultdict(ThresholdHint)
    )
