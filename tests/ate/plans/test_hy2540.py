"""The HY2540's plan against bad chips that `ate coverage --structural` does not derive, and unusual good ones."""

import pytest

PART = "HY2540"
OVER = "any(cell > VCU) and not held(CCT)"
COP_IN_OVERCURRENT = "overcharge or overcurrent or charge"

SAMPLED = [(OVER, "seen and not held(CCT)")]
SAMPLER = """
[states.looking]
enter = [{ after = "49.5ms", free_running = true }]
leave = [{ after = "0.5ms" }]

[states.seen]
enter = [{ when = "looking and any(cell > VCU)" }]
leave = [{ when = "looking and not any(cell > VCU)" }]
"""
SLOW_NEAR_VCU = """
[states.seen]
enter = [{ when = "any(cell > VCU + 10mV)", after = "1ms" }, { when = "any(cell > VCU)", after = "30ms" }]
leave = [{ when = "not any(cell > VCU)" }]
"""


def remembers(name, condition, after="0s"):
    return f'[states.{name}]\nenter = [{{ when = "{condition}", after = "{after}" }}]\n'


def bad(name, test, failing, *changes, add=""):
    """`test` is what `--only` selects, and `failing` the row and the cell that must be the first to fail."""
    return pytest.param(test, failing, changes, add, id=name)


BAD_CHIPS = [
    bad("dead on a full pack", "OVERCHARGE", ("OVERCHARGE_full_pack", 1), (OVER, f"{OVER} and VDD < 16.6")),
    bad(
        "cell 2 is not watched in a pack of three",
        "OVERDISCHARGE_three_cells",
        ("OVERDISCHARGE_three_cells", 2),
        ("(n < 4 or four_cells)", "(n == 1 or n == 3 or four_cells)"),
    ),
    bad(
        "cell 3 trips only with CCT open",
        "OVERCHARGE_load",
        ("OVERCHARGE_load", 3),
        (OVER, "any(cell > VCU and (n != 3 or cct < 0.01))"),
    ),
    bad(
        "VCU rises with the stack",
        "THRESHOLDS_HOLD_full_pack",
        ("THRESHOLDS_HOLD_full_pack", 1),
        (OVER, "any(cell > VCU + 0.03 * (VDD - cell - 10.5))"),
    ),
    bad(
        "only the cell that tripped has hysteresis",
        "OVERCHARGE_RELEASE_1",
        ("OVERCHARGE_RELEASE_1", 3),
        ("all(cell < VCR) or", "all(cell < VCR or (n == 3 and not tripped and cell < VCU)) or"),
        add=remembers("tripped", "cell3 > VCU"),
    ),
    bad(
        "the second overcharge is slow",
        "OVERCHARGE_HISTORY",
        ("OVERCHARGE_HISTORY", 1),
        ('"TOC * cct"', '"TOC * cct * (2 if tripped else 1)"'),
        add=remembers("tripped", "overcharge"),
    ),
    bad(
        "level 1 leaves the charge FET on",
        "OVERCURRENT_1_load",
        ("OVERCURRENT_1_load", None),
        (COP_IN_OVERCURRENT, "overcharge or (overcurrent and (VINI > VIOV2 or VC1 - VMP > VIOV3)) or charge"),
    ),
    bad(
        "level 2 leaves the charge FET on",
        "OVERCURRENT_2_HOLDS",
        ("OVERCURRENT_2_HOLDS", None),
        (COP_IN_OVERCURRENT, "overcharge or (overcurrent and not VINI > VIOV2) or charge"),
    ),
    bad(
        "level 2 is dead after a power-down",
        "OVERCURRENT_2_woken",
        ("OVERCURRENT_2_woken", None),
        ("VINI > VIOV2 and", "VINI > VIOV2 and not slept and"),
        add=remembers("slept", "power_down", "20ms"),
    ),
    bad(
        "only level 3 pulls VMP up",
        "RVMD_BY_LEVEL",
        ("RVMD_BY_LEVEL_level1", None),
        ('when = "overcurrent"', 'when = "overcurrent and VC1 - VMP > VIOV3"'),
    ),
    bad(
        "cell 4 starts no power-down",
        "OVERDISCHARGE_HISTORY",
        ("OVERDISCHARGE_HISTORY", 4),
        ("overdischarge and VMP < 2.5", "overdischarge and VMP < 2.5 and (cell4 > 3 or cell1 < 3)"),
    ),
    bad(
        "two taps leak in power-down",
        "ITAP_POWER_DOWN_VC2",
        ("ITAP_POWER_DOWN_VC2", None),
        add='[[paths]]\nfrom = "VC2"\nto = "VC3"\nohms = "500k"\nwhen = "power_down"',
    ),
    bad(
        "bursts of current in power-down",
        "IPDN",
        ("IPDN", None),
        add='[states.burst]\nenter = [{ after = "240ms", free_running = true }]\nleave = [{ after = "10ms" }]\n'
        '[[paths]]\nfrom = "VDD"\nto = "VSS"\namps = "50uA"\nwhen = "burst"',
    ),
    bad("no overcharge at the highest supply", "VDSOP", ("VDSOP", None), (OVER, f"{OVER} and VDD < 22")),
]

GOOD_CHIPS = {
    "releases take 400 ms": ([('"200us"', '"400ms"')], ""),
    "samples its cells every 50 ms": (SAMPLED, SAMPLER),
    "is slow near VCU": (SAMPLED, SLOW_NEAR_VCU),
    "powers down after 300 ms": (
        [("overdischarge and VMP < 2.5", "drowsy and overdischarge and VMP < 2.5")],
        remembers("drowsy", "overdischarge and VMP < 2.5", "300ms") + 'leave = [{ when = "VMP > 2.5" }]',
    ),
    "has a power-on reset of 100 ms": (
        [
            ("(ctl or overcharge", "(not ready or ctl or overcharge"),
            ('"ctl or overdischarge', '"not ready or ctl or overdischarge'),
        ],
        '[states.ready]\nenter = [{ after = "100ms" }]',
    ),
}

EXTREME_OPTIONS = {
    "lowest": {"VCU": 3.9, "VCR": 3.9, "VDL": 2.0, "VDR": 2.0, "VIOV1": 0.05, "VIOV2": 0.1, "VCIP": -0.05}
    | {"CCCT": "0.01uF", "CCDT": "0.07uF"},
    "highest": {"VCU": 4.6, "VCR": 4.2, "VDL": 3.0, "VDR": 3.4, "VIOV1": 0.3, "VIOV2": 0.35, "VCIP": -0.25}
    | {"CCCT": "0.47uF", "CCDT": "1uF"},
}


@pytest.mark.parametrize(("test", "failing", "changes", "add"), BAD_CHIPS)
def test_a_bad_chip_fails_the_test_that_is_meant_for_it(simulate, edited_chip, test, failing, changes, add):
    ran = simulate(PART, only=[test], typical=True, library=edited_chip(PART, *changes, add=add))
    assert ran.named("FAIL") == [failing]


@pytest.mark.parametrize(
    ("volts", "verdict"), [(4.222, "FAIL"), (4.228, "PASS"), (4.272, "PASS"), (4.278, "FAIL")]
)
def test_vcu_is_right_for_a_chip_that_samples(simulate, edited_chip, volts, verdict):
    library = edited_chip(PART, *SAMPLED, add=SAMPLER)
    result = simulate(PART, {"VCU.2": volts}, only=["VCU"], library=library).result("VCU", 2)
    assert (result.verdict, result.value) == (verdict, pytest.approx(volts, abs=1e-3))


@pytest.mark.slow
@pytest.mark.parametrize("name", GOOD_CHIPS)
def test_an_unusual_good_chip_passes(simulate, edited_chip, name):
    changes, add = GOOD_CHIPS[name]
    assert simulate(PART, library=edited_chip(PART, *changes, add=add)).problems() == []


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTREME_OPTIONS)
def test_extreme_options_pass(simulate, name):
    assert simulate(PART, options=EXTREME_OPTIONS[name]).problems() == []


@pytest.mark.slow
def test_cells_at_opposite_ends_of_their_limits_pass(simulate):
    planted = {"VCU.1": 4.227, "VCU.2": 4.273, "VCR.1": 4.198, "VCR.2": 4.102, "TOC.1": 0.51, "TOC.2": 1.49}
    planted |= {
        "VDL.3": 2.422,
        "VDL.4": 2.578,
        "VDR.3": 3.098,
        "VDR.4": 2.902,
        "TOD.3": 0.051,
        "TOD.4": 0.149,
    }
    assert simulate(PART, planted).problems() == []


@pytest.mark.slow
def test_a_chip_that_drifts_as_far_as_it_may_passes(simulate):
    assert simulate(PART, {"TCOE1": 0.95e-3, "TCOE2": -0.47e-3}, temps=[25, -40, 85]).problems() == []


@pytest.mark.slow
@pytest.mark.parametrize("temp", [-40, 29, 85])
def test_a_good_chip_passes_where_there_are_no_limits(simulate, temp):
    assert simulate(PART, temps=[temp]).units[0].bin == 1


@pytest.mark.slow
def test_a_wild_threshold_is_not_judged_where_there_are_no_limits(simulate):
    ran = simulate(PART, {"VCU": 4.9}, temps=[29])
    assert (ran.units[0].bin, ran.status) == (9, 3)
