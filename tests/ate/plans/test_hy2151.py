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
}

# Changes to the chip file, and what is added to it.
UNUSUAL = {
    "slow into standby and out of it": (
        [(SUPPLY, '"IPD if asleep else IDD"'), ('when = "over"', 'when = "over and not asleep"')],
        '[states.asleep]\nenter = [{ when = "standby", after = "450ms" }]\n'
        'leave = [{ when = "not standby", after = "400ms" }]',
    ),
    "COUT high during a power-on reset": (
        [(OUTPUT, 'high = "overcharge or not started"')],
        '[states.started]\nenter = [{ after = "100ms" }]',
    ),
    "a test mode with an offset and another factor": (
        [("test_shift = 0", "test_shift = 0.04"), ("TOC / 250", "TOC / 180"), ("VC1 > 4", "VC1 > 4.29")],
        "",
    ),
}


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
