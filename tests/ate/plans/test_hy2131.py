"""The HY2131's plan against chips that `--structural` does not derive: bad ones, and good but unusual ones."""

import pytest

PART = "HY2131-AF1A"
OVER, UNDER = "else any(cell > VCU)", "else all(cell < VCR)"
DELAY, SUPPLY, OUTPUT = "if test_mode else TOC", '"ISB if standby else IDD"', 'high = "overcharge"'
TRIPPED_ONCE = '[states.tripped]\nenter = [{ when = "overcharge" }]'
TWO_CELL_PACK = "cell3 < 0.5"

# The test and cell that must fail, a change to the chip file, and what is added to it.
BAD = {
    "common-mode error": (
        "VCU",
        2,
        (OVER, "else cell1 > VCU_1 or cell2 > VCU_2 + VC3 / 150 or cell3 > VCU_3"),
        "",
    ),
    "one cell dead on a full pack": (
        "HISTORY",
        2,
        (OVER, "else any(cell > VCU and (n != 2 or VDD < 12.7))"),
        "",
    ),
    "one cell dead on an empty pack": (
        "HISTORY",
        3,
        (OVER, "else any(cell > VCU and (n != 3 or VDD > 10))"),
        "",
    ),
    "two cells cancel, and three do not": (
        "TOGETHER",
        None,
        (OVER, f"{OVER} and count(cell > VCU) != 2"),
        "",
    ),
    "trips on a full pack": ("TOGETHER", None, (OVER, f"{OVER} or VDD > 12.7"), ""),
    "one cell dead in a two-cell pack": (
        "TWO_CELLS",
        None,
        (OVER, f"else any(cell > VCU and not (n == 2 and {TWO_CELL_PACK}))"),
        "",
    ),
    "test mode in a two-cell pack": ("TWO_CELLS", None, ("< 0.5) == 2", "< 0.5) >= 1"), ""),
    "a slow second trip": ("HISTORY", 1, (DELAY, f"{DELAY} * (1.6 if tripped else 1)"), TRIPPED_ONCE),
    "hysteresis only for a cell that tripped": (
        "HISTORY",
        1,
        (UNDER, "else cell1 < VCR_1 and cell2 < VCR_2 and (cell3 < VCR_3 or not third)"),
        '[states.third]\nenter = [{ when = "cell3 > VCU_3" }]',
    ),
    "no release into standby": ("HISTORY", 1, (UNDER, f"{UNDER} and not all(cell < VSB)"), ""),
    "lets go after 8 s": (
        "TOGETHER",
        None,
        (OUTPUT, 'high = "overcharge and not tired"'),
        '[states.tired]\nenter = [{ when = "overcharge", after = "8s" }]',
    ),
    "stays in test mode": (
        "TEST_MODE",
        1,
        (DELAY, "if latched else TOC"),
        '[states.latched]\nenter = [{ when = "test_mode", after = "50ms" }]',
    ),
    "no standby after a trip": (
        "ISB_AFTER_TRIP",
        None,
        (SUPPLY, '"ISB if standby and not tripped else IDD"'),
        TRIPPED_ONCE,
    ),
    "a tap that draws in standby": (
        "TAP_STANDBY_VC2",
        None,
        ("", ""),
        '[[paths]]\nfrom = "VC2"\nto = "VSS"\namps = "2uA"',
    ),
    "blind to a cell that is overcharged at power-up": (
        "BAD_PACK",
        1,
        ('when = "over"', 'when = "over and armed"'),
        '[states.armed]\nenter = [{ when = "not over", after = "50ms" }]',
    ),
    "dead beside a flat cell": (
        "BAD_PACK",
        2,
        (OVER, "else any(cell > VCU and (n != 2 or cell1 > 1.5))"),
        "",
    ),
    "VCU rises on a low supply": (
        "SMALLEST_PACK_of_two",
        1,
        (OVER, "else any(cell > VCU + (12.15 - VDD) / 180)"),
        "",
    ),
    "VCU falls on a low supply": (
        "SMALLEST_PACK_of_three",
        3,
        (OVER, "else any(cell > VCU - (12.15 - VDD) / 120)"),
        "",
    ),
    "VCR falls on a low supply": (
        "SMALLEST_PACK_of_two",
        1,
        (UNDER, "else all(cell < VCR - (12.15 - VDD) / 90)"),
        "",
    ),
    "VCU rises on a full pack": (
        "HISTORY",
        1,
        (OVER, "else any(cell > VCU and (VDD < 12.7 or cell > VCU + 0.04))"),
        "",
    ),
    "a second cell restarts the count": (
        "HISTORY",
        1,
        ('when = "over"', 'when = "over and (settled or count(cell > VCU) < 2)"'),
        '[states.settled]\nenter = [{ when = "count(cell > VCU) > 1", after = "25ms" }]',
    ),
    "blind after a long standby": (
        "SMALLEST_PACK_of_three",
        3,
        ('when = "over"', 'when = "over and not late"'),
        '[states.late]\nenter = [{ when = "standby", after = "5s" }]',
    ),
    "slow to trip in the smallest pack": (
        "SMALLEST_PACK_of_two",
        1,
        (DELAY, f"{DELAY} * (1.6 if VDD < 7 else 1)"),
        "",
    ),
    "slow to release after a normal trip": (
        "TCR",
        1,
        ('else TCR"', 'else TCR * (5 if counted else 1)"'),
        '[states.counted]\nenter = [{ when = "over and not overcharge", after = "0.5s" }]',
    ),
    "slow to release with fewer cells": (
        "TCR_PACK_two_cells",
        1,
        ('else TCR"', 'else TCR * (5 if cell3 < 0.5 else 1)"'),
        "",
    ),
    "no standby with fewer cells": (
        "ISB_TWO_CELLS",
        None,
        ("and not overcharge", "and cell3 > 0.5 and not overcharge"),
        "",
    ),
    "a tap that leaks on a full pack": (
        "FULL_DRAIN_VC2",
        None,
        ("", ""),
        '[[paths]]\nfrom = "VC2"\nto = "VC3"\nohms = "100k"\nwhen = "cell2 > 4.1"',
    ),
    "COUT follows a high supply": ("REGULATOR", None, ("VDD > VCOH1", "(VCOH1 < VDD < 18)"), ""),
    "a weak high with two cells": (
        "DRIVE_HIGH_two_cells",
        None,
        ("VCOH2) / 50uA", "VCOH2) / (2uA if cell3 < 0.5 else 50uA)"),
        "",
    ),
    "a weak low in standby": (
        "DRIVE_LOW_empty_pack",
        None,
        ("VCL / 50uA", "VCL / (5uA if standby else 50uA)"),
        "",
    ),
}

# Changes to the chip file, and what is added to it.
UNUSUAL = {
    "slow into standby and out of it": (
        [
            (SUPPLY, '"ISB if asleep else IDD"'),
            ('when = "over"', 'when = "over and (test_mode or not asleep)"'),
        ],
        '[states.asleep]\nenter = [{ when = "standby", after = "450ms" }]\n'
        'leave = [{ when = "not standby", after = "400ms" }]',
    ),
    "a slow start, with COUT high at first": (
        [(OUTPUT, 'high = "overcharge or not reset"'), ('when = "over"', 'when = "over and started"')],
        '[states.reset]\nenter = [{ after = "100ms" }]\n[states.started]\nenter = [{ after = "300ms" }]',
    ),
    "a slow test mode that has an offset and lasts until the release, and a counter that runs on": (
        [
            ("test_shift = 0", "test_shift = -0.04"),
            ("pauses = 1", "pauses = 0"),
            ('"count(cell < 0.5) == 2"', '"testing"'),
        ],
        '[states.testing]\nenter = [{ when = "count(cell < 0.5) == 2", after = "450ms" }]\n'
        'leave = [{ when = "count(cell < 0.5) != 2 and not overcharge", after = "450ms" }]',
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("test", "cell", "change", "add"), BAD.values(), ids=BAD)
def test_a_bad_chip_fails(simulate, edited_chip, test, cell, change, add):
    ran = simulate(PART, typical=True, only=[test], library=edited_chip(PART, change, add=add))
    assert ran.named("FAIL") == [(test, cell)]


@pytest.mark.parametrize(("planted", "row"), [({"TOC.3": 60}, ("TOC", 3)), ({"VCU": 4.9}, ("VCU", 1))])
def test_one_bad_value_fails_on_its_own_row(simulate, planted, row):
    assert simulate(PART, planted).named("FAIL") == [row]


def test_the_minimal_bench_runs_the_whole_plan(simulate):
    assert [unit.bin for unit in simulate(PART, bench="minimal").units] == [1]


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "add"), UNUSUAL.values(), ids=UNUSUAL)
def test_an_unusual_good_chip_passes(simulate, edited_chip, changes, add):
    assert simulate(PART, library=edited_chip(PART, *changes, add=add)).problems() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("temp", "planted"),
    [
        (25, {"TOC": 4.82, "TCR": 0.013, "VCU": 4.332, "VCR": 4.098, "VSB": 3.89}),
        (25, {"TOC": 7.18, "TCR": 0.019, "VCU": 4.368, "VCR": 4.002, "VSB": 3.11}),
        (85, {"TOC.1": 3.12, "TOC": 9.35, "TCR.1": 0.025, "TCR": 0.0087}),
    ],
)
def test_a_chip_just_inside_its_limits_passes(simulate, temp, planted):
    assert simulate(PART, planted, temps=[temp]).problems() == []
