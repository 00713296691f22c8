"""Who puts chips in the sockets and takes them out again."""

import queue
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ate.errors import InputError, NoOperatorError, StoppedError
from ate.files.serials import checked_serial
from ate.formulas.quantities import parse_quantity
from ate.hookups.instruction import Instruction
from ate.parts import Component
from ate.sequencer.thermal import DRIFT_C
from reports.records import Unit


class Handler:
    """Loads and sorts chips. Subclass it for a mechanical handler; this one finds every chip in place.

    Each site calls from a thread of its own, with its socket unpowered. Sites count from 1.
    """

    def load(self, site: int, serial: str | None) -> str | None:
        """Put a chip in a socket, and return its serial once it is there. Returning None ends the lot.

        Args:
            site: The socket.
            serial: The chip that is due, or None for any. Another chip may be loaded in its place. If that one
                already has its verdict, it is sorted by that and not tested again.
        """
        return serial

    def load_tray(self, site: int, serials: Sequence[str | None]) -> Sequence[str | None]:
        """Fill a tray, and return the serial in each socket from the first, with None for one that is empty.

        A tray with no chip ends the lot. This one calls `load` for each socket in turn, until that returns None.

        Args:
            site: The site that the tray belongs to.
            serials: The chip that is due in each socket, or None for any. The sockets after them stay empty.
        """
        loaded = []
        for serial in serials:
            if (found := self.load(site, serial)) is None:
                break
            loaded.append(found)
        return loaded

    def sort(self, unit: Unit) -> None:
        """Take a chip to its bin. Its last result is on disk.

        Args:
            unit: Its worst test of this run so far, with `serial`, `site`, `socket`, `verdict`, `bin` and
                `soft_bin`. `socket` is None unless the site has a tray.
                Sort by `bin`, not by `verdict`: a chip that passes only part of the plan is PASS, but in bin 9.
        """

    def heat(self, site: int, temp: float) -> float | None:
        """On a bench with no chamber: return once the chip has soaked at `temp`, with the temperature seen."""
        raise NoOperatorError(f"the bench has no chamber, and nobody to bring the chip to {temp:g} °C")

    def fit(self, site: int, components: Mapping[str, Component]) -> None:
        """In a sweep of the load board: return once it has these components."""
        raise NoOperatorError("nobody is there to change the load board")

    def move_leads(self, instruction: Instruction) -> None:
        """On a bench with no wiring: return once the leads are as the instruction says. Every source is off.

        Args:
            instruction: With a `title`, and lists of sentences: `moves`, `warnings`, and `problems` if the leads
                have been checked and found wrong.
        """
        raise NoOperatorError("nobody is there to move the leads")


class Operator(Handler):
    """A person at the terminal. `in_place` says when there is no chip to be put in.

    `pictures` is the page that shows each set-up, where leads are moved by hand.
    """

    def __init__(
        self,
        say: Callable[[str], None],
        stopping: Callable[[], bool],
        in_place: Callable[[], bool],
        pictures: Path | None = None,
    ) -> None:
        self._pictures = pictures
        self._say, self._stopping, self._in_place = say, stopping, in_place
        self._asking = threading.Lock()
        self._ended = False

    def load(self, site: int, serial: str | None) -> str | None:
        if serial is not None:
            if not self._in_place():
                self._ask(f"Put chip {serial} in socket {site}, and press Enter.")
            return serial
        return self._scan(f"socket {site}")

    def load_tray(self, site: int, serials: Sequence[str | None]) -> Sequence[str | None]:
        if None not in serials:
            if not self._in_place():
                places = [f"socket {socket}: {serial}" for socket, serial in enumerate(serials, 1)]
                self._ask(
                    "\n  ".join([f"Load tray {site} with these chips alone.", *places])
                    + "\nThen press Enter."
                )
            return serials
        loaded: list[str] = []
        while len(loaded) < len(serials):
            serial = self._scan(f"socket {len(loaded) + 1} of tray {site}")
            if serial is None:
                break
            if serial in loaded:
                self._say(f"{serial} is already in socket {loaded.index(serial) + 1}.")
            else:
                loaded.append(serial)
        return loaded

    def _scan(self, place: str) -> str | None:
        question = f"Put a chip in {place} and scan it. An empty line ends the lot."
        while not self._ended:
            try:
                if answer := self._ask(question, scanning=True):
                    return checked_serial(answer)
            except NoOperatorError:
                self._ended = True
            except InputError as error:
                self._say(str(error))
        return None

    def heat(self, site: int, temp: float) -> float | None:
        question = (
            f"Bring the chip to {temp:g} °C in socket {site}, and let it soak. Then press Enter, or type °C."
        )
        while answer := self._ask(question):
            try:
                if abs((seen := parse_quantity(answer, "°C")) - temp) <= DRIFT_C:
                    return seen
                self._say(f"{seen:g} °C is more than {DRIFT_C:g} °C off.")
            except InputError as error:
                self._say(str(error))
        return None

    def fit(self, site: int, components: Mapping[str, Component]) -> None:
        values = [f"{name} {component.value}" for name, component in components.items()]
        self._ask(f"Make the load board of socket {site} have {', '.join(values)}, and press Enter.")

    def move_leads(self, instruction: Instruction) -> None:
        if instruction.problems:
            lines = [f"{instruction.title}: the leads are not right yet.", *instruction.problems]
        else:
            lines = [f"{instruction.title}. Every source is off.", *instruction.moves, *instruction.warnings]
        if self._pictures:
            lines.append(f"Picture: {self._pictures.resolve().as_uri()}#setup-{instruction.number}")
        self._ask("\n  ".join(lines) + "\nThen press Enter.")

    def _ask(self, question: str, scanning: bool = False) -> str:
        """Read on another thread, since a read of the terminal would sit through Ctrl-C and SIGTERM."""
        with self._asking:
            if self._ended and scanning:
                return ""
            answers: queue.Queue[str] = queue.Queue()
            if not self._stopping():
                self._say(question)
                threading.Thread(target=lambda: answers.put(_line()), daemon=True).start()
            while not self._stopping():
                try:
                    line = answers.get(timeout=0.1)
                except queue.Empty:
                    continue
                if not line:
                    raise NoOperatorError(f"no answer to: {question}")
                if scanning and not line.strip():
                    self._ended = True
                return line.strip()
        raise StoppedError


def _line() -> str:
    try:
        # Unbuffered, since a thread that is blocked on the buffer would abort Python's exit.
        raw = getattr(getattr(sys.stdin, "buffer", None), "raw", None)
        return str(raw.readline().decode(sys.stdin.encoding, "replace") if raw else sys.stdin.readline())
    except (OSError, ValueError, AttributeError):
        return ""
