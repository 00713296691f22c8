"""Taking the chips of a tray through one test, in as few gangs as will do."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

from ate.bench.sockets import Sockets
from ate.errors import Failure, InputError, RatingError, SpoiledError
from ate.gangs.forming import alike, is_near, power_up_s
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared
from ate.methods.base import Measured
from ate.methods.dut import Dut
from ate.methods.memory import ChipMemory
from ate.methods.setup import Setup

_log = logging.getLogger(__name__)


class Candidate(NamedTuple):
    """A chip that is due for the test."""

    dut: Dut
    inputs: Mapping[str, float]  # its earlier results that the test uses
    thresholds: Collection[float]  # those of them that are voltages


@dataclass
class Findings:
    """By socket. A chip that is in neither has still to be tested, as has one with a fault."""

    cleared: dict[int, Measured] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)  # shown once, and not when the gang was run again


class GangRunner:
    """`setup_for` gives the test as it is for a chip with these earlier results."""

    def __init__(
        self,
        shared: Shared[Any],
        candidates: Mapping[int, Candidate],
        setup_for: Callable[[Mapping[str, float]], Setup],
        sockets: Sockets,
        smallest: int,
    ) -> None:
        self._shared, self._candidates, self._setup_for = shared, candidates, setup_for
        self._sockets, self._smallest = sockets, smallest
        self._findings = Findings()

    def run(self) -> Findings:
        duts = {socket: candidate.dut for socket, candidate in self._candidates.items()}
        for group in alike(self._shared, duts):
            while len(group) >= self._smallest:
                setup, near = self._common_setup(group)
                if len(near) < self._smallest:
                    break
                self._run(setup, near)
                group = [socket for socket in group if socket not in near]
        return self._findings

    def _common_setup(self, group: list[int]) -> tuple[Setup, list[int]]:
        """That of a chip in the middle of the group, and the chips that it will do for."""
        chips = {socket: self._candidates[socket] for socket in group}
        names = chips[group[0]].inputs
        setup = self._setup_for(
            {name: median(chip.inputs[name] for chip in chips.values()) for name in names}
        )
        near = [
            socket
            for socket, chip in chips.items()
            if is_near(self._shared, chip.dut.setup, setup, chip.thresholds)
        ]
        return setup, near

    def _run(self, setup: Setup, sockets: list[int]) -> None:
        """A fault that comes again in just the same way may be the gang's doing, and is left to the test alone."""
        cleared, faults = self._try(setup, sockets)
        self._findings.cleared |= cleared
        if faults:
            cleared_again, again = self._try(setup, sockets)
            for socket in faults.keys() | again.keys():
                if faults.get(socket) != again.get(socket):
                    self._findings.faults[socket] = faults.get(socket) or again[socket]
            for socket in cleared.keys() - cleared_again.keys():
                del self._findings.cleared[socket]

    def _try(self, setup: Setup, sockets: list[int]) -> tuple[dict[int, Measured], dict[int, str]]:
        """The chips that are cleared, and the faults of others."""
        if len(sockets) < self._smallest:
            return {}, {}
        members = {socket: self._candidates[socket].dut for socket in sockets}
        first = members[sockets[0]]
        wait_s = max(power_up_s(dut) or 0.0 for dut in members.values())
        gang = Gang(Dut(setup, first.bench, ChipMemory(first.memory.site)), members, self._sockets, wait_s)
        cleared: dict[int, Measured] = {}
        try:
            cleared = self._shared.measure(gang)
        except SpoiledError as why:
            _log.debug("%s on sockets %s: %s", setup.name, sockets, why)
            for part in _without_the_cause(sockets, list(gang.members)):
                more, faults = self._try(setup, part)
                cleared |= more
                gang.faults |= faults
        except (Failure, InputError, RatingError) as why:  # testing alone will tell whose fault that is
            _log.debug("%s on sockets %s: %s", setup.name, sockets, why)
        return cleared, gang.faults


def _without_the_cause(began: list[int], left: list[int]) -> list[list[int]]:
    """The gangs to try next. A chip that was dropped may be the cause; if none was, one half is free of it."""
    if len(left) < len(began):
        return [left]
    half = len(left) // 2
    return [left[:half], left[half:]] if half else []
