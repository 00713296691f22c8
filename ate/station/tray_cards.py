"""The cards of one tray, as it is loaded, tested and emptied."""

from dataclasses import asdict
from typing import Any, Literal

from ate.station.cards import SocketCard
from reports import units
from reports.records import Result, Run, Unit

TrayStage = Literal["loading", "busy", "done"]


class TrayCards:
    """It refuses nothing: the caller sees to it that a busy tray is not changed."""

    def __init__(self, sockets: int) -> None:
        self.stage: TrayStage = "loading"
        self.cards = {socket: SocketCard() for socket in range(1, sockets + 1)}
        self.mark: int | None = 1  # the socket that takes the next scan; None after the last
        self.detail = ""  # what it is doing, while it is busy
        self.notices: list[str] = []  # of its latest test
        self.suspects: dict[int, str] = {}  # a warning, by socket
        self.unsorted: set[int] = set()  # sockets that the sequencer is not yet done with
        self.under_test: list[int] = []  # fewer than were started, during an automatic retest
        self._finished: dict[int, Unit] = {}

    def clear(self) -> None:
        """The next loading begins. All verdicts go at once, or one could be taken for that of a new chip."""
        self.stage = "loading"
        self.cards = {socket: SocketCard() for socket in self.cards}

    def put(self, card: SocketCard) -> None:
        """Fill the marked socket, and mark the next one that is neither scanned nor skipped."""
        socket = self.mark
        assert socket
        self.cards[socket] = card
        later = (other for other in self.cards if other > socket)
        self.mark = next((other for other in later if self.cards[other].state == "empty"), None)

    def serials(self) -> list[str | None]:
        """Of each socket from the first."""
        return [card.serial or None for card in self.cards.values()]

    def start(self) -> None:
        self.stage, self.detail, self.notices = "busy", "Starting", []
        self.cards = {
            socket: SocketCard("busy", card.serial) if card.serial else SocketCard()
            for socket, card in self.cards.items()
        }
        self.under_test = [socket for socket, card in self.cards.items() if card.serial]
        self.unsorted = set(self.under_test)

    def began(self, unit: Unit) -> None:
        assert unit.socket
        self._finished.pop(unit.socket, None)
        self.cards[unit.socket] = SocketCard("busy", unit.serial, unit.attempt)
        self.under_test = [
            socket for socket, card in self.cards.items() if card.serial and socket not in self._finished
        ]

    def measured(self, unit: Unit, result: Result) -> None:
        """The value is not shown, as it would give a verdict away while the tray has power."""
        assert unit.socket
        self.cards[unit.socket].done = len(unit.results)
        self.detail = f"Retest: {units.label(result)}" if self._finished else units.label(result)

    def finished(self, unit: Unit) -> None:
        assert unit.socket
        self._finished[unit.socket] = unit

    def show_verdicts(self, run: Run) -> None:
        for socket, card in self.cards.items():
            card.show_verdict(self._finished.pop(socket, None), run)
        self.stage, self.mark, self.detail, self.under_test = "done", 1, "", []

    def view(self, tests: int) -> dict[str, Any]:
        """`tests` is how many results a chip gets."""
        done = sum(min(self.cards[socket].done, tests) for socket in self.under_test)
        return {
            "stage": self.stage,
            "mark": self.mark,
            "detail": self.detail,
            "progress": done / (tests * len(self.under_test)) if self.under_test else 0,
            "notices": [*self.suspects.values(), *self.notices],
            "sockets": [
                asdict(card) | {"suspect": socket in self.suspects} for socket, card in self.cards.items()
            ],
        }
