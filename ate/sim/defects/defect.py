"""One defect, and a good chip that notes when each defect would have made a difference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from ate.sim.chipfile import Change, ChipFile, ChipState


@dataclass(frozen=True)
class Defect:
    place: str  # in the chip file
    what: str
    advice: str  # the test that would catch it
    chip: ChipFile  # the defective chip
    # While this is false, the defective chip behaves as a good one. So only a test that makes it true can catch it.
    shows_when: str = "1"
    memory: Mapping[str, ChipState] = field(default_factory=dict)  # added states that `shows_when` uses

    @property
    def name(self) -> str:
        return f"{self.place}: {self.what}"


def remembering(condition: str, after: float = 0.0) -> ChipState:
    """A state that stays on, until the power goes, once `condition` has held."""
    return ChipState(enter=[Change(when=condition, after=after)])


def with_states(chip: ChipFile, states: Mapping[str, ChipState]) -> ChipFile:
    return replace(chip, states={**chip.states, **states})


def instrumented(chip: ChipFile, defects: Sequence[Defect]) -> tuple[ChipFile, dict[str, str]]:
    """The good chip with a flag for each `shows_when`, and the name of each one's flag."""
    conditions = dict.fromkeys(defect.shows_when for defect in defects)
    flags = {condition: f"defect_shows_{number}" for number, condition in enumerate(conditions)}
    for defect in defects:
        chip = with_states(chip, defect.memory)
    return replace(chip, flags=chip.flags | {flag: condition for condition, flag in flags.items()}), flags
