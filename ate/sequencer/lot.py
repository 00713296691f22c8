"""Which chip comes next, which is retested, and when the line stops."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ate.errors import InputError
from reports.records import Unit, Verdict
from reports.records.bins import UNFINISHED_BIN
from reports.storage.store import Store

YIELD_CHIPS = 50  # the running yield is of this many chips
_FEWEST = 20  # chips, before that yield can stop the line


@dataclass(frozen=True)
class Rules:
    retests: int = 0  # how often a failing chip is tested again
    stop_after_fails: int | None = None  # in a row, on one site
    stop_below_yield: float | None = None  # per cent

    def check(self) -> None:
        if not 0 <= self.retests <= 9:
            raise InputError("--retest must be from 0 to 9")
        if self.stop_after_fails is not None and self.stop_after_fails < 1:
            raise InputError("--stop-after-fails must be at least 1")
        if self.stop_below_yield is not None and not 1 < self.stop_below_yield <= 100:
            raise InputError("--stop-below-yield takes per cent, above 1 and up to 100")


def _ran_to_its_end(unit: Unit) -> bool:
    return unit.bin != UNFINISHED_BIN and not unit.cut_short


class Lot:
    """`serials` is None where they are scanned."""

    def __init__(self, serials: Sequence[str] | None, rules: Rules, store: Store) -> None:
        self._serials, self._rules, self._store = serials, rules, store
        self._recent: deque[bool] = deque(maxlen=YIELD_CHIPS)
        self._fails: dict[int, int] = {}
        self.halt = ""  # why the line stopped

    def chips(self, first: bool) -> Iterator[str] | None:
        """The serials for one temperature; None to scan them, which is done at the `first`."""
        if self._serials is not None:
            return iter(self._serials)
        if first:
            return None
        return iter(dict.fromkeys(unit.serial for unit in self._store.units(results=False)))

    def due(self, blank: Unit) -> bool:
        """Whether this unit still wants a test: it has no verdict on the chip yet, or a failure with retests left."""
        units = self._store.attempts(blank)
        verdicts = [unit.verdict if _ran_to_its_end(unit) else Verdict.NOT_RUN for unit in units]
        if not verdicts:
            return True
        if verdicts[-1] is Verdict.FAIL:
            return verdicts.count(Verdict.FAIL) <= self._rules.retests
        return verdicts[-1] is not Verdict.PASS

    def note(self, unit: Unit) -> None:
        """Count a chip's last attempt towards the rules that stop the line."""
        if unit.verdict not in (Verdict.PASS, Verdict.FAIL):
            return
        rules, passed = self._rules, unit.verdict is Verdict.PASS
        self._recent.append(passed)
        fails = 0 if passed else self._fails.get(unit.site, 0) + 1
        self._fails[unit.site] = fails
        percent = 100 * sum(self._recent) / len(self._recent)
        if rules.stop_after_fails and fails >= rules.stop_after_fails:
            self.halt = f"the line stopped: {fails} chips in a row failed on site {unit.site}"
        elif rules.stop_below_yield and len(self._recent) >= _FEWEST and percent < rules.stop_below_yield:
            self.halt = (
                f"the line stopped: the yield of the last {len(self._recent)} chips is {percent:.0f} %"
            )
