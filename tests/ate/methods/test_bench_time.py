"""Where the methods save time, and that a chip which defeats the saving only takes longer."""

from itertools import pairwise

import pytest

from ate.methods.dut import Dut
from ate.methods.outputs import OutputWatch
from ate.methods.startup import CAUTIOUS_S

HY2131 = "HY2131-AF1A"


@pytest.mark.parametrize("after", [1.0, 1.6, 2.2])
def test_a_single_burst_within_twice_the_averaging_time_is_seen(simulate, tiny_edited, after):
    once = f"""
        [states.begun]
        enter = [{{ after = {after} }}]
        [states.ended]
        enter = [{{ after = {after + 0.02} }}]
    """
    library = tiny_edited(('amps = "IDD"', 'amps = "IDD + (8mA if begun and not ended else 0)"'), chip=once)
    assert simulate("TINY", library=library, only=["IDD"], typical=True).result("IDD").verdict != "PASS"


def standby_after(enters, leaves):
    """The HY2131's chip file, with a supply current that follows its cells this late."""
    state = f"""
        [states.asleep]
        enter = [{{ when = "standby", after = "{enters}" }}]
        leave = [{{ when = "not standby", after = "{leaves}" }}]
    """
    return ("ISB if standby else", "ISB if asleep else"), state


def test_a_current_that_follows_at_once_is_searched_with_short_holds(simulate):
    ran = simulate(HY2131, only=["VSB"], typical=True)
    assert ran.problems() == []
    assert ran.units[0].bench_s < 32


@pytest.mark.parametrize(
    ("enters", "leaves"),
    [("450ms", "1ms"), ("1ms", "400ms"), ("120ms", "1ms"), ("1ms", "80ms"), ("170ms", "90ms")],
)
@pytest.mark.parametrize(("volts", "verdict"), [(3.333, "PASS"), (3.09, "FAIL"), (3.91, "FAIL")])
def test_short_holds_do_not_falsify_a_slow_standby(simulate, edited_chip, enters, leaves, volts, verdict):
    change, state = standby_after(enters, leaves)
    library = edited_chip(HY2131, change, add=state)
    result = simulate(HY2131, {"VSB.1": volts}, library=library, only=["VSB"]).result("VSB", 1)
    assert (result.verdict, result.value) == (verdict, pytest.approx(volts, abs=1.5e-3))


def test_a_chip_that_never_leaves_standby_fails(simulate, edited_chip):
    change, state = standby_after("1ms", "1000s")
    library = edited_chip(HY2131, change, add=state)
    assert simulate(HY2131, library=library, only=["VSB"]).result("VSB", 1).verdict == "FAIL"


def test_the_check_of_the_loads_is_part_of_the_wait_after_a_power_up(simulate, monkeypatch):
    waits, power_up = [], Dut.power_up

    def noting(dut, needs):
        power_up(dut, needs)
        waits.append(dut.bench.timer.now() - dut.bench.stimulus.power_up_ended)

    monkeypatch.setattr(Dut, "power_up", noting)
    simulate(HY2131, only=["IDD", "VCL"])
    assert waits == pytest.approx([CAUTIOUS_S, CAUTIOUS_S])


def test_a_hold_looks_first_at_the_output_that_the_meter_is_on(simulate, tmp_path, monkeypatch):
    (tmp_path / "testplans").mkdir()
    plan = 'like = "shipped"\n[tests.HOLD]\nlike = "quick"\nsteps = [{ hold = "0.9s" }]'
    (tmp_path / "testplans/HY2540.toml").write_text(plan, encoding="utf-8")
    looks, reads = [], OutputWatch.reads

    def noting(outputs, pin, level):
        looks.append(pin)
        return reads(outputs, pin, level)

    monkeypatch.setattr(OutputWatch, "reads", noting)
    assert simulate("HY2540", library=[tmp_path], only=["HOLD"]).problems() == []
    assert looks.count("COP") == looks.count("DOP") == 4
    assert sum(first != second for first, second in pairwise(looks)) == 4
