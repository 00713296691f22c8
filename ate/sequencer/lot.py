"""Which chip comes next, which is retested, and when the line stops."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ate.errors import InputError
from ate.plans.bins import CONTACT
from reports.records import Result, Unit, Verdict
from reports.records.bins import UNFINISHED_BIN
from reports.records.judging import acceptance_limits
from reports.storage.store import Store

YIELD_CHIPS = 50  # the running yield is of this many chips
_FEWEST = 20  # chips, before that yield can stop the line
MARGINAL_UNCERTAINTIES = 3  # a value that fails by no more than this many may be the bench's noise

ERRATIC = "may be erratic"  # begins the note of a test that a chip failed in a gang, and passed alone


@dataclass(frozen=True)
class Rules:
    retests: int = 0  # how often a chip is tested again, after a contact failure or a marginal value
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


def _is_marginal(result: Result, guard_band: float) -> bool:
    if result.value is None or not result.uncertainty:
        return False
    lowest, highest = acceptance_limits(result, guard_band)
    outside_by = max(lowest - result.value, result.value - highest)
    # A failure whose value is acceptable has some other cause than noise.
    return 0 < outside_by <= MARGINAL_UNCERTAINTIES * result.uncertainty


def _seemed_erratic(result: Result) -> bool:
    return result.verdict is Verdict.NOT_RUN and result.note.startswith(ERRATIC)


def failed_for_good(results: Sequence[Result], guard_band: float) -> bool:
    """Whether there is a failure that neither the socket nor the bench's noise can explain.

    Such a chip is never retested: if it passed next time, that would only show that it works now and then.
    """
    failures = [result for result in results if result.verdict is Verdict.FAIL]
    return any(result.parameter != CONTACT and not _is_marginal(result, guard_band) for result in failures)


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
        """Whether this unit still wants a test: it has no verdict on the chip yet, or one that may be retested."""
        attempts = self._store.attempts(blank)
        if not attempts:
            return True
        last = attempts[-1]
        if last.verdict is Verdict.PASS and _ran_to_its_end(last):
            return False
        results = self._store.last_results(blank)
        if failed_for_good(results, self._store.run.guard_band) or any(map(_seemed_erratic, results)):
            return False  # even if that attempt was cut short
        if last.verdict is Verdict.FAIL and _ran_to_its_end(last):
            failures = [unit for unit in attempts if unit.verdict is Verdict.FAIL and _ran_to_its_end(unit)]
            return len(failures) <= self._rules.retests
        return True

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
