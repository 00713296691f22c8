"""The R5651T's plan against chips that `ate coverage --structural` does not derive, and against unusual good ones."""

import pytest

PART = "R5651T103CA"
OVER = 'over = "any(cell > VDET1)"'
UNDER = 'under = "any(n <= cells and cell < VDET2)"'
TVDET1 = 'after = "tVDET1"'
RELEASE = '"all(cell < VREL1) or (load and not over)"'
OPEN_WIRE = '"scan and any(cell > 5.8) and'
STANDBY = 'standby = "overdischarge and VMPD > VSTB"'

USED = '[states.used]\nenter = [{ when = "overcharge" }]'
BURST = '[states.burst]\nenter = [{ after = "1.8s", free_running = true }]\nleave = [{ after = "0.2s" }]'

# The test that must fail, the edit of the chip file, and what is added to it.
BAD_CHIPS = {
    "common-mode error": (
        "OVERCHARGE_TRIPS_full_pack",
        (OVER, 'over = "any(cell > VDET1 + 0.05 * (cell5 - 3.4) * (n == 2))"'),
        "",
    ),
    "cell 4 is dead with a charger": (
        "OVERCHARGE_charger",
        (OVER, 'over = "any(cell > VDET1 and (n != 4 or VMPC > -0.3))"'),
        "",
    ),
    "cell 2 is dead with four cells": (
        "OVERDISCHARGE_four_cells",
        (UNDER, 'under = "any(n <= cells and cell < VDET2 and (n != 2 or cells != 4))"'),
        "",
    ),
    "the first trip is slow": ("tVDET1", (TVDET1, 'after = "tVDET1 if used else 4 * tVDET1"'), USED),
    "cell 3 is slow": ("tVDET1", (TVDET1, 'after = "tVDET1 * (5 if cell3 > VDET1_3 else 1)"'), ""),
    "cell 4 has no say in cell 2's release": (
        "OVERCHARGE_HISTORY",
        (RELEASE, '"all(cell < VREL1 or (n == 4 and by_2 and not over)) or (load and not over)"'),
        '[states.by_2]\nenter = [{ when = "cell2 > VDET1_2" }]',
    ),
    "a load releases while cell 5 is overcharged": (
        "LOAD_WAITS_FOR_EVERY_CELL",
        (RELEASE, '"all(cell < VREL1) or (load and all(cell < VDET1 or n == 5))"'),
        "",
    ),
    "standby forgets an overcharge": (
        "STANDBY_KEEPS_OVERCHARGE",
        ('"not (overcharge or', '"not ((overcharge and not standby) or'),
        "",
    ),
    "cell 3 gives no standby": ("STANDBY_CURRENT", (STANDBY, STANDBY[:-1] + ' and cell3 > VDET2_3"'), ""),
    "bursts of current": ("ISS1", ("else ISS1 +", "else ISS1 + 250uA * burst +"), BURST),
    "a tap leaks in standby": (
        "STANDBY_INPUT_CURRENT_VC4",
        ("paths = [", 'paths = [{ from = "VC4", to = "VSS", amps = "20uA", when = "standby" },'),
        "",
    ),
    "an open VC5 is missed": ("OPEN_TAP_VC5", (OPEN_WIRE, '"scan and any(n < 4 and cell > 5.8) and'), ""),
    "an open VC2 is missed": ("OPEN_TAP_VC2", (OPEN_WIRE, '"scan and any(n > 2 and cell > 5.8) and'), ""),
    "open wires are missed with three cells": (
        "OPEN_TAP_OF_THREE_three_cells_VC2",
        (OPEN_WIRE, f"{OPEN_WIRE} not three_cells and"),
        "",
    ),
    "an overcharge at power-up is missed": (
        "AT_POWER_UP_OVERCHARGE",
        ('when = "over and', 'when = "armed and over and'),
        '[states.armed]\nenter = [{ when = "not over", after = "20ms" }]',
    ),
    "VREL2 is low with four cells": (
        "CELL_LIMITS_four_cells",
        ("or cell > VREL2)", "or cell > VREL2 or (cells == 4 and cell > VREL2 - 0.15))"),
        "",
    ),
    "VDET31 is high on a full pack": (
        "CURRENT_LIMITS_full_pack",
        ("> VDET31 and not held", "> VDET31 and (VDD < 20 or SENSP > 1.3 * VDET31) and not held"),
        "",
    ),
    "TDDH is high with three cells": (
        "TEMPERATURE_LIMITS_three_cells",
        ('TEP < tep_tddh"', 'TEP < tep_tddh and (TEP < 0.7 * tep_tddh or not three_cells)"'),
        "",
    ),
    "overcharge is slow with a charger": (
        "OVERCHARGE_DELAY_charger",
        (TVDET1, 'after = "tVDET1 * (2.5 if VMPC < -0.5 else 1)"'),
        "",
    ),
    "CT1's capacitor is ignored": ("CT1_SETS_DELAY", (" * max(farads(CT1), 100pF) / CCT1", ""), ""),
    "CT2's capacitor is ignored": ("CT2_SETS_DELAY", (" * max(farads(CT2), 100pF) / CCT2", ""), ""),
    "an overcurrent wipes an overcharge": (
        "OVERCHARGE_IS_KEPT",
        ('after = "tVREL1" }', 'after = "tVREL1" }, { when = "overcurrent and not over" }'),
        "",
    ),
    "a charge overcurrent wipes an overdischarge": (
        "OVERDISCHARGE_IS_KEPT",
        ('after = "tVREL2" }', 'after = "tVREL2" }, { when = "charge_overcurrent and not under" }'),
        "",
    ),
    "DOUT is weak in an overcurrent": (
        "DOUT_LOW_overcurrent",
        ('"VOL2 / 50uA"', '"30kohm if overcurrent else VOL2 / 50uA"'),
        "",
    ),
    "COUT leaks in an overcharge": (
        "COUT_LEAK_OVERCHARGED",
        ('"30 / abs(ILCOUT)"', '"10Mohm if overcharge else 30 / abs(ILCOUT)"'),
        "",
    ),
    "a second cell restarts the count": (
        "SECOND_CELL_OVERCHARGED",
        ('over and not scan"', 'over and not scan and (seen or not (cell1 > VDET1_1 and cell2 > VDET1_2))"'),
        '[states.seen]\nenter = [{ when = "cell1 > VDET1_1 and cell2 > VDET1_2", after = "1ms" }]\n'
        'leave = [{ when = "not (cell1 > VDET1_1 and cell2 > VDET1_2)" }]',
    ),
    "a second low cell restarts the count": (
        "SECOND_CELL_OVERDISCHARGED",
        ("not scan and not held(CT1)", "not scan and (seen or cell2 > VDET2_2) and not held(CT1)"),
        '[states.seen]\nenter = [{ when = "cell2 < VDET2_2", after = "1ms" }]\nleave = [{ when = "cell2 > VDET2_2" }]',
    ),
    "no standby with four cells": (
        "STANDBY_WITH_FEWER_CELLS_four_cells",
        (STANDBY, STANDBY[:-1] + ' and cells != 4"'),
        "",
    ),
    "overcharge is dead beside a nearly flat cell": (
        "OVERCHARGE_TRIPS_nearly_flat_cell",
        (OVER, 'over = "any(cell > VDET1) and not any(0.5 < cell < 1.8)"'),
        "",
    ),
    "a high charger voltage turns COUT on": (
        "STRONG_CHARGER",
        ('high = "not (overcharge or', 'high = "VMPC < -6 or not (overcharge or'),
        "",
    ),
}

UNUSUAL_CHIPS = {
    "a power-on reset of 100 ms": (
        [('high = "not (', 'high = "started and not (')],
        '[states.started]\nenter = [{ after = "100ms" }]',
    ),
    "slow where no time is given": (
        [('after = "1ms"', 'after = "490ms"'), (STANDBY, 'standby = "overdischarge and asleep"')],
        '[states.asleep]\nenter = [{ when = "overdischarge and VMPD > VSTB", after = "300ms" }]\n'
        'leave = [{ when = "not (overdischarge and VMPD > VSTB)", after = "40ms" }]',
    ),
    "overcharge sampled every 50 ms": (
        [('"over and not scan"', '"sampled and over and not scan"')],
        '[states.tick]\nenter = [{ after = "49ms", free_running = true }]\nleave = [{ after = "1ms" }]\n'
        '[states.sampled]\nenter = [{ when = "tick and over" }]\nleave = [{ when = "tick and not over" }]',
    ),
    "slow near the threshold": (
        [(TVDET1, 'after = "tVDET1 + (0 if any(cell > VDET1 + 50mV) else 0.6)"')],
        "",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BAD_CHIPS)
def test_a_bad_chip_fails_the_test_that_is_meant_for_it(simulate, edited_chip, name):
    test, change, added = BAD_CHIPS[name]
    ran = simulate(PART, typical=True, only=[test], library=edited_chip(PART, change, add=added))
    assert {failed for failed, _ in ran.named("FAIL")} == {test}


@pytest.mark.parametrize("amps", [8e-6, 29e-6, 31e-6])
def test_the_supply_current_is_the_mean_over_the_scans(simulate, amps):
    ran = simulate(PART, {"ISS1": amps}, only=["ISS1"], seed=1)
    assert ran.result("ISS1").value == pytest.approx(amps, abs=0.2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNUSUAL_CHIPS)
def test_an_unusual_good_chip_passes(simulate, edited_chip, name):
    changes, added = UNUSUAL_CHIPS[name]
    assert simulate(PART, seed=1, library=edited_chip(PART, *changes, add=added)).problems() == []


@pytest.mark.slow
@pytest.mark.parametrize("end", ["low", "high"])
def test_a_chip_with_its_times_near_their_limits_passes(simulate, end):
    times = {
        "tVDET1": (0.71, 1.29),
        "tVREL1": (11.2e-3, 20.8e-3),
        "tVDET2": (0.095, 0.16),
        "tVREL2": (0.75e-3, 2.5e-3),
        "tVDET31": (7.7e-3, 12.7e-3),
        "tSHORT": (245e-6, 435e-6),
        "tVDET4": (0.65, 1.4),
        "tCTLC1": (0.75e-3, 2.5e-3),
        "tVTT": (0.71, 1.29),
        "tLT": (2.82, 5.18),
    }
    planted = {name: ends[end == "high"] for name, ends in times.items()}
    assert simulate(PART, planted, typical=True).problems() == []
