"""The HY2151's plan against chips that `--structural` does not derive: bad ones, and good but unusual ones."""

import pytest

PART = "HY2151"
OVER, UNDER = "else any(cell > VCU)", "else all(cell < VCR)"
DELAY, SUPPLY, OUTPUT = "if test_mode else TOC", '"IPD if standby else IDD"', 'high = "overcharge"'
TRIPPED_ONCE = '[states.tripped]\nenter = [{ when = "overcharge" }]'

# The test and cell that must fail, a change to the chip file, and what is added to it.
BAD = {
    "common-mode error": ("VCU", 1, (OVER, "else any(cell > VCU + VC2 / 500)"), ""),
    "one cell dead on a full pack": (
        "HISTORY",
        2,
        (OVER, "else any(cell > VCU and (n != 2 or VDD < 21.2))"),
        "",
    ),
    "one cell dead on an empty pack": (
        "HISTORY",
        3,
        (OVER, "else any(cell > VCU and (n != 3 or VDD > 15))"),
        "",
    ),
    "two neighbours cancel": ("HISTORY", 2, (OVER, f"{OVER} and not (cell2 > VCU_2 and cell3 > VCU_3)"), ""),
    "one cell dead in a four-cell pack": (
        "UPPER_CELLS_four_cells",
        2,
        (OVER, "else any(cell > VCU and (n != 2 or cell5 > 1))"),
        "",
    ),
    "one cell dead in a three-cell pack": (
        "UPPER_CELLS_three_cells",
        1,
        (OVER, "else any(cell > VCU and (n != 1 or cell4 > 1))"),
        "",
    ),
    "a quick second trip": ("HISTORY", 1, (DELAY, f"{DELAY} * (0.6 if tripped else 1)"), TRIPPED_ONCE),
    "hysteresis only for a cell that tripped": (
        "HISTORY",
        1,
        (UNDER, "else all(cell < VCR or (n == 5 and not fifth))"),
        '[states.fifth]\nenter = [{ when = "cell5 > VCU_5" }]',
    ),
    "lets go after 8 s": (
        "TOGETHER",
        None,
        (OUTPUT, 'high = "overcharge and not tired"'),
        '[states.tired]\nenter = [{ when = "overcharge", after = "8s" }]',
    ),
    "test mode needs too much": ("TOC_TEST_MODE", 1, ("VDD - VC1 > 4", "VDD - VC1 > 4.4"), ""),
    "no standby after a trip": (
        "IPD_AFTER_TRIP",
        None,
        (SUPPLY, '"IPD if standby and not tripped else IDD"'),
        TRIPPED_ONCE,
    ),
    "a tap that draws in standby": ("TAP_STANDBY_VC4", None, ('"IVC4"', '"3uA if standby else IVC4"'), ""),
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
        "SMALLEST_PACK_of_three",
        1,
        (OVER, "else any(cell > VCU + (20.3 - VDD) / 350)"),
        "",
    ),
    "VCU falls on a low supply": (
        "SMALLEST_PACK_of_five",
        5,
        (OVER, "else any(cell > VCU - (20.3 - VDD) / 170)"),
        "",
    ),
    "VCR falls on a low supply": (
        "SMALLEST_PACK_of_three",
        1,
        (UNDER, "else all(cell < VCR - (20.3 - VDD) / 180)"),
        "",
    ),
    "VCU rises on a full pack": (
        "HISTORY",
        1,
        (OVER, "else any(cell > VCU and (VDD < 21.2 or cell > VCU + 0.04))"),
        "",
    ),
    "a second cell restarts the count": (
        "HISTORY",
        1,
        ('when = "over"', 'when = "over and (settled or count(cell > VCU) < 2)"'),
        '[states.settled]\nenter = [{ when = "count(cell > VCU) > 1", after = "25ms" }]',
    ),
    "blind after a long standby": (
        "SMALLEST_PACK_of_five",
        5,
        ('when = "over"', 'when = "over and not late"'),
        '[states.late]\nenter = [{ when = "standby", after = "5s" }]',
    ),
    "slow to trip in the smallest pack": (
        "SMALLEST_PACK_of_three",
        1,
        (DELAY, f"{DELAY} * (1.6 if VDD < 10 else 1)"),
        "",
    ),
    "slow to release after a normal trip": (
        "TCR",
        1,
        ('"TCR"', '"TCR * (5 if counted else 1)"'),
        '[states.counted]\nenter = [{ when = "over and not overcharge", after = "0.5s" }]',
    ),
    "slow to release with fewer cells": (
        "TCR_PACK_empty_four",
        1,
        ('"TCR"', '"TCR * (5 if cell5 < 0.5 else 1)"'),
        "",
    ),
    "no standby with fewer cells": (
        "IPD_FEWER_CELLS_empty_four",
        None,
        ("and not overcharge", "and cell5 > 0.5 and not overcharge"),
        "",
    ),
    "a tap that leaks on a full pack": (
        "FULL_LEAK_VC2",
        None,
        ("", ""),
        '[[paths]]\nfrom = "VC2"\nto = "VC3"\nohms = "100k"\nwhen = "cell2 > 4.1"',
    ),
    "a weak high with three cells": (
        "DRIVE_HIGH_empty_three",
        None,
        ('"ICOH"', '"ICOH / (10 if cell4 < 0.5 else 1)"'),
        "",
    ),
    "a weak low in standby": (
        "DRIVE_LOW_empty_pack",
        None,
        ('"ICOL"', '"ICOL / (20 if standby else 1)"'),
        "",
    ),
    "COUT high at power-up": (
        "POWER_UP",
        None,
        (OUTPUT, 'high = "overcharge or not started"'),
        '[states.started]\nenter = [{ after = "100ms" }]',
    ),
}

# Changes to the chip file, and what is added to it.
UNUSUAL = {
    "slow into standby and out of it": (
        [(SUPPLY, '"IPD if asleep else IDD"'), ('when = "over"', 'when = "over and not asleep"')],
        '[states.asleep]\nenter = [{ when = "standby", after = "450ms" }]\n'
        'leave = [{ when = "not standby", after = "400ms" }]',
    ),
    "a slow start, and standby for any one empty cell": (
        [('when = "over"', 'when = "over and started"'), ("all(cell < 2.8)", "any(cell < 2.8)")],
        '[states.started]\nenter = [{ after = "300ms" }]',
    ),
    "a slow test mode with an offset and another factor": (
        [
            ("test_shift = 0", "test_shift = 0.04"),
            ("TOC / 250", "TOC / 180"),
            ('"VDD - VC1 > 4"', '"testing"'),
        ],
        '[states.testing]\nenter = [{ when = "VDD - VC1 > 4.29", after = "450ms" }]\n'
        'leave = [{ when = "VDD - VC1 < 4.29", after = "450ms" }]',
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("test", "cell", "change", "add"), BAD.values(), ids=BAD)
def test_a_bad_chip_fails(simulate, edited_chip, test, cell, change, add):
    ran = simulate(PART, typical=True, only=[test], library=edited_chip(PART, change, add=add))
    assert ran.named("FAIL") == [(test, cell)]


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "add"), UNUSUAL.values(), ids=UNUSUAL)
def test_an_unusual_good_chip_passes(simulate, edited_chip, changes, add):
    assert simulate(PART, library=edited_chip(PART, *changes, add=add)).problems() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vcu", "vcr", "toc", "temp", "planted"),
    [
        (4.0, 3.8, 1, -40, {"TOC": 0.605}),
        (4.0, 4.0, 6, 25, {"TOC": 7.18}),
        (5.0, 3.8, 1, 85, {"TOC": 1.39}),
        (5.0, 5.0, 2, 85, {"VCU": 5.031}),
    ],
)
def test_the_most_extreme_options_pass(simulate, vcu, vcr, toc, temp, planted):
    ran = simulate(PART, planted, options={"VCU": vcu, "VCR": vcr, "TOC": toc}, temps=[temp])
    assert ran.problems() == []
