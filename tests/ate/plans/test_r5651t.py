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
}

UNUSUAL_CHIPS = {
    "a power-on reset of 100 ms": (
        [('high = "not (', 'high = "started and not (')],
        '[states.started]\nenter = [{ after = "100ms" }]',
    ),
    "slow where no time is given": (
        [('after = "1ms"', 'after = "300ms"'), (STANDBY, 'standby = "overdischarge and asleep"')],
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
