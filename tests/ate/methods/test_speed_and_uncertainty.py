"""Modelled bench time, which no clock on this machine enters into, and what the uncertainties are worth."""

from statistics import fmean

import pytest

from reports.records.judging import GUARD_BAND_NOTE

HY2131 = "HY2131-AF1A"
TARGETS = {HY2131: 18, "HY2151": 15, "HY2540": 15, "LV51134T": 12, "R5651T103CA": 90}


@pytest.mark.slow
@pytest.mark.parametrize(("part", "seconds"), TARGETS.items())
def test_a_typical_chip_is_screened_within_its_target(simulate, part, seconds):
    ran = simulate(part, typical=True, count=6)
    assert ran.problems() == []
    assert fmean(unit.bench_s for unit in ran.units[1:]) <= seconds


@pytest.mark.slow
@pytest.mark.parametrize("part", [HY2131, "HY2151"])
def test_fast_is_fifty_times_faster_than_the_sweep(simulate, part):
    fast, sweep = (simulate(part, typical=True, method=method).units[0] for method in ("fast", "sweep"))
    assert sweep.bench_s > 50 * fast.bench_s


@pytest.mark.slow
@pytest.mark.parametrize("part", TARGETS)
def test_the_uncertainty_covers_the_truth_and_is_not_idle(simulate, part):
    shares = []
    for seed in range(20, 25):
        ran = simulate(part, seed=seed)
        truth = ran.session.sim.truth("0001")
        for result in ran.results:
            if result.value is not None:
                true = truth[f"{result.parameter}_{result.cell}" if result.cell else result.parameter]
                shares.append(abs(result.value - true) / result.uncertainty)
    assert fmean(share <= 1 for share in shares) >= 0.95
    assert fmean(shares) > 0.1


def test_a_chip_slower_than_those_before_it_is_still_timed(simulate):
    def slow_third(session):
        real = session.sim.population.draw
        draws = iter([5.0, 5.0, 7.1])
        session.sim.population.draw = lambda rng, planted: real(rng, {"TOC_1": next(draws)})

    ran = simulate(HY2131, only=["TOC"], count=3, prepare=slow_third)
    assert [result.value for result in ran.results] == pytest.approx([5.0, 5.0, 7.1], rel=0.002)


def test_a_cell_slower_than_the_first_is_timed_anew(simulate):
    ran = simulate(HY2131, {"TOC.2": 20.0, "VCU.2": 4.36}, only=["VCU"])
    assert ran.result("VCU", 2).value == pytest.approx(4.36, abs=1e-3)


@pytest.mark.parametrize(("band", "verdict"), [(0, "PASS"), (1, "PASS"), (6, "FAIL")])
def test_a_guard_band_moves_the_acceptance_limit_inward(simulate, band, verdict):
    result = simulate(HY2131, {"VCU.1": 4.367}, only=["VCU"], guard_band=band).result("VCU", 1)
    assert (result.verdict, result.high) == (verdict, 4.37)
    assert (result.note == GUARD_BAND_NOTE) == (verdict == "FAIL")
