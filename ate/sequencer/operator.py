"""Who puts chips in the socket, and sets the temperature where there is no chamber."""

import queue
import sys
import threading
from collections.abc import Callable
from typing import Protocol

from ate.bench.state import Stopped
from ate.errors import InputError
from ate.quantities import parse_quantity
from ate.sequencer.thermal import DRIFT_C


class Handler(Protocol):
    def load(self, serial: str) -> None:
        """Return once this chip is in the socket. The socket is unpowered."""

    def heat(self, temp: float) -> float | None:
        """Return once the chip has soaked at `temp`, with the temperature seen, if any."""


class NoOperator(Exception):
    """A question went unanswered."""


class Operator:
    """A person at the terminal. With one chip, it is taken to be in the socket already."""

    def __init__(self, say: Callable[[str], None], stopping: Callable[[], bool], one_chip: bool) -> None:
        self._say, self._stopping, self.one_chip = say, stopping, one_chip

    def load(self, serial: str) -> None:
        if not self.one_chip:
            self.ask(f"Put chip {serial} in the socket, and press Enter.")

    def heat(self, temp: float) -> float | None:
        question = f"Bring the chip to {temp:g} °C and let it soak. Then press Enter, or type the temperature you read."
        while answer := self.ask(question):
            try:
                if abs((seen := parse_quantity(answer, "°C")) - temp) <= DRIFT_C:
                    return seen
                self._say(f"{seen:g} °C is more than {DRIFT_C:g} °C off.")
            except InputError as error:
                self._say(str(error))
        return None

    def ask(self, question: str) -> str:
        """Read on another thread, since a read of the terminal would sit through Ctrl-C and SIGTERM."""
        self._say(question)
        answers: queue.Queue[str] = queue.Queue()
        threading.Thread(target=lambda: answers.put(_line()), daemon=True).start()
        while not self._stopping():
            try:
                line = answers.get(timeout=0.1)
            except queue.Empty:
                continue
            if not line:
                raise NoOperator(f"no answer to: {question}")
            return line.strip()
        raise Stopped


def _line() -> str:
    try:
        # Unbuffered, since a thread that is blocked on the buffer would abort Python's exit.
        raw = getattr(getattr(sys.stdin, "buffer", None), "raw", None)
        return str(raw.readline().decode(sys.stdin.encoding, "replace") if raw else sys.stdin.readline())
    except (OSError, ValueError, AttributeError):
        return ""
