"""What a method needs in order to run on a gang."""

from collections.abc import Hashable
from dataclasses import replace
from typing import ClassVar, Generic, TypeVar

from ate.bench.state import Needs
from ate.gangs.gang import Gang
from ate.methods.base import Measured, Method
from ate.methods.keys import Outputs
from ate.methods.setup import Setup
from ate.methods.stages import Stage

M = TypeVar("M", bound=Method)


class Shared(Generic[M]):
    """One test of a plan, as chips go through it together."""

    ends_at_a_limit: ClassVar[bool] = (
        False  # its `course` does, so that a chip just outside would not follow it
    )

    def __init__(self, method: M) -> None:
        self.method = method

    def stages(self, setup: Setup) -> list[Stage]:
        """Those that all chips go through at once. They must be nearly the same for each."""
        return setup.prelude

    def course(self, setup: Setup) -> list[Stage]:
        """Some of those, in an order that can be gone through from power-up, each with the outputs that it gives."""
        return self.stages(setup)

    def exact(self, setup: Setup) -> Hashable:
        """What must be just the same for each chip, since its verdict rests on it."""
        return ()

    def suits(self, setup: Setup, needs: Needs) -> bool:
        """Whether its keys allow it. The pins and the outputs are seen to elsewhere."""
        return True

    def outputs(self, setup: Setup, needs: Needs) -> frozenset[str]:
        """Those that the digital lines must show."""
        return needs.watched

    def measure(self, gang: Gang) -> dict[int, Measured]:
        """The chips that have clearly passed, by socket. Raises `SpoiledError` if that cannot be told of any."""
        raise NotImplementedError


def from_rest(setup: Setup, at_rest: Outputs, *stages: Stage) -> list[Stage]:
    """The prelude, at whose end the outputs are `at_rest`, and then these stages."""
    *leading, ready = setup.prelude
    return [*leading, replace(ready, expect=ready.expect | at_rest), *stages]


def exactly(stage: Stage) -> Hashable:
    """Equal for stages that apply the same, for the same time, and ask the same."""
    state, times = stage.state, (stage.hold, stage.within, stage.not_before, stage.pulse, stage.repeat)
    return state.cells, *state.pins.items(), *stage.expect.items(), times
