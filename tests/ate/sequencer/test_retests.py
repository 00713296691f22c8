"""`--retest` repeats only contact failures and marginal values."""

from dataclasses import replace
from random import Random

import pytest

from ate.sequencer.lot import Rules, failed_for_good
from ate.sequencer.watcher import Watcher
from reports.records import Result, Verdict
from reports.storage.store import Store

TWO_RETESTS = Rules(retests=2)


class Killed(BaseException):
    pass


class Moody(Watcher):
    """Calls `change(sim, unit)` before each attempt. Pass it as `prepare`."""

    def __init__(self, change):
        self.change = change

    def __call__(self, session):
        self.sim = session.sim
        return {"watcher": self}

    def began(self, unit):
        self.change(self.sim, unit)


def load(sim, unit, planted=None, faults=()):
    """Put the same chip in again, with these defects alone."""
    sim.chips = replace(sim.chips, faults=faults)
    sim._planted, sim._faults = sim.population.planted(planted or {}), sim._read_faults()
    sim.load(unit.serial, unit.site)


def by_attempt(*defects):
    return Moody(lambda sim, unit: load(sim, unit, **defects[unit.attempt - 1]))


def history(ran):
    with Store.open(ran.session.folder) as store:
        return [unit.bin for unit in store.units(superseded=True)]


def failure(value, uncertainty=1.0, **fields):
    usual = {"parameter": "V", "low": 100.0, "high": 200.0}
    return Result(verdict=Verdict.FAIL, value=value, uncertainty=uncertainty, **usual | fields)


@pytest.mark.parametrize(
    ("results", "guard_band", "retested"),
    [
        ([failure(None, parameter="CONTACT")], 0, True),
        ([failure(203), failure(97)], 0, True),
        ([failure(201, low=None), failure(99, high=None)], 0, True),
        ([failure(203.1)], 0, False),
        ([failure(96.9)], 0, False),
        ([failure(201), failure(250)], 0, False),
        ([failure(None)], 0, False),
        ([failure(200.001, uncertainty=None)], 0, False),
        ([failure(199)], 0, False),  # it failed for something else than its value
        ([failure(193), failure(107)], 10, True),
        ([failure(193.1)], 10, False),
        ([failure(201)], 10, False),
    ],
)
def test_which_failures_are_retested(results, guard_band, retested):
    assert failed_for_good(results, guard_band) is not retested


@pytest.mark.slow
def test_a_chip_that_works_on_half_its_power_ups_gets_no_second_chance(tiny):
    def passes(rules):
        def toss(sim, unit):
            works = Random(f"{unit.serial} {unit.attempt}").random() < 0.5
            load(sim, unit, faults=() if works else ["low:COUT"])

        ran = tiny(count=10, rules=rules, prepare=Moody(toss))
        assert len(history(ran)) == 10
        return [unit.serial for unit in ran.units if unit.bin == 1]

    without_retests = passes(Rules())
    assert 0 < len(without_retests) < 10
    assert passes(TWO_RETESTS) == without_retests


@pytest.fixture
def marginal(tiny):
    """An IDD that fails by one and a half uncertainties."""
    at_limit = tiny({"IDD": 6e-6}, only=["IDD"]).result("IDD")
    error = at_limit.value - at_limit.high
    return {"planted": {"IDD": at_limit.high - error + 1.5 * at_limit.uncertainty}}


def test_a_retest_runs_the_whole_plan_and_keeps_the_earlier_attempts(tiny, marginal):
    ran = tiny(rules=TWO_RETESTS, prepare=by_attempt({"faults": ["empty"]}, marginal, {}))
    assert (ran.status, history(ran), ran.problems()) == (0, [8, 4, 1], [])
    assert ran.named("PASS") == tiny().named("PASS")


def test_a_test_that_passed_before_must_pass_again_in_the_retest(tiny, marginal):
    ran = tiny(
        plan="characterize", rules=TWO_RETESTS, prepare=by_attempt(marginal, {"planted": {"TOC": 0.2}})
    )
    assert (ran.status, history(ran)) == (1, [4, 3])


def test_retests_end(tiny, marginal):
    assert history(tiny(**marginal, rules=TWO_RETESTS)) == [4, 4, 4]


def test_resume_follows_the_same_rule(tiny, marginal, tmp_path):
    defects = {"0001": {"planted": {"IDD": "9uA"}}, "0002": marginal, "0003": {"faults": ["low:COUT"]}}
    lot = {"count": 3, "out": tmp_path / "lot"}
    tiny(prepare=Moody(lambda sim, unit: load(sim, unit, **defects[unit.serial])), **lot)
    ran = tiny(resume=True, rules=TWO_RETESTS, **lot)
    assert {unit.serial: unit.bin for unit in ran.units} == {"0001": 4, "0002": 1, "0003": 2}


def test_a_stop_after_a_gross_failure_gives_no_second_chance(tiny, tmp_path):
    lot = {"plan": "characterize", "rules": TWO_RETESTS, "out": tmp_path / "lot"}
    watcher, seen = by_attempt({"planted": {"IDD": "9uA"}}), []
    watcher.measured = lambda unit, result: seen.append(result.verdict)
    stopped = tiny(prepare=lambda session: watcher(session) | {"stopping": lambda: "FAIL" in seen}, **lot)
    assert stopped.units[0].cut_short
    ran = tiny(resume=True, **lot)
    assert (ran.status, history(ran)) == (1, [4])


@pytest.mark.parametrize(("idd", "status", "bins"), [("9uA", 1, [4]), ("3uA", 0, [0, 1])])
def test_nor_does_a_kill(tiny, tmp_path, idd, status, bins):
    def kill(unit, result):
        if result.parameter == "IDD":
            raise Killed

    watcher = by_attempt({"planted": {"IDD": idd}})
    watcher.measured = kill
    with pytest.raises(Killed):
        tiny(prepare=watcher, out=tmp_path / "lot")
    ran = tiny(resume=True, out=tmp_path / "lot")
    assert (ran.status, history(ran)) == (status, bins)
