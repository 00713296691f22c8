"""The LV51134T against bad chips that `ate coverage --structural` does not derive, and unusual good ones."""

import pytest

PART = "LV51134T"
OVER = "else any(cell > Vd1)"
UNDER = "any(cell < Vd2)"
RELEASED = "else all(cell < Vr1)"
COUT = "not (overcharge or excessive_charger)"
DOUT = "not (overdischarge or overcurrent)"
STANDBY = 'standby = "overdischarge and not overcharge and not charger"'


def state(name, enter, after=0, leave="0"):
    return (
        f'[states.{name}]\nenter = [{{ when = "{enter}", after = "{after}" }}]\n'
        f'leave = [{{ when = "{leave}" }}]\n'
    )


def leak(pin, to, ohms, when="1"):
    return f'[[paths]]\nfrom = "{pin}"\nto = "{to}"\nohms = "{ohms}"\nwhen = "{when}"\n'


# The test that must fail, the edits of the chip file, and what is added to it.
BAD = {
    "cell 2 is overdischarged only in test mode": (
        "Vd2",
        [(UNDER, "any(cell < Vd2 and (n == 1 or shortened))")],
        "",
    ),
    "a full cell 2 raises cell 1's Vd1": (
        "Vd1_PACK_other_full",
        [
            ("any(cell > Vd1 + test_shift) if shortened else any(cell > Vd1)", "OVER"),
            ("OVER", "cell1 > Vd1_1 + 0.05 * (Vc - 3.5) or cell2 > Vd1_2"),
        ],
        "",
    ),
    "a low cell 2 lowers cell 1's Vd2": (
        "Vd2_PACK_other_empty",
        [(UNDER, "(cell1 < Vd2_1 + 0.15 * (Vc - 3.5) or cell2 < Vd2_2)")],
        "",
    ),
    "a charger blinds overcharge": ("OVERCHARGE_charger", [(OVER, f"{OVER} and VM > -0.05")], ""),
    "a load blinds overdischarge": ("OVERDISCHARGE_load", [(UNDER, f"{UNDER} and VM < 0.05")], ""),
    "a full pack blinds the charger detector": (
        "VM_FAULTS_full_pack",
        [("VM < Vd5 and", "VM < Vd5 and VDD < 8 and")],
        "",
    ),
    "only the cell that tripped has hysteresis": (
        "OVERCHARGE_STAYS",
        [(RELEASED, "else cell1 < Vr1_1 and (cell2 < Vr1_2 or (cell2 < Vd1_2 and not second))")],
        state("second", "cell2 > Vd1_2", leave="cell2 < Vr1_2"),
    ),
    "the second overcharge is slow": (
        "OVERCHARGE_HISTORY",
        [('"td1 * count_scale"', '"td1 * count_scale * (2 if tripped else 1)"')],
        state("tripped", "overcharge"),
    ),
    "the second overcurrent is slow": (
        "td3_AGAIN",
        [('"td3 * count_scale"', '"td3 * count_scale * (2 if tripped else 1)"')],
        state("tripped", "overcurrent"),
    ),
    "standby in the overlap lets Cout go": (
        "OVERLAP",
        [
            (STANDBY, 'standby = "overdischarge and not charger"'),
            (COUT, "not ((overcharge and not standby) or excessive_charger)"),
        ],
        "",
    ),
    "standby ends overdischarge in time": (
        "RELEASE_BY_CHARGER",
        [('"charger and all', '"(charger or tired) and all')],
        state("tired", "standby", "2s"),
    ),
    "overdischarge ends with no charger": ("RELEASE_BY_CHARGER", [("charger and all(cell", "all(cell")], ""),
    "an overcurrent hides overdischarge": ("OVERLAP", [("(overcharge or not over)", "not overcurrent")], ""),
    "an overcurrent counts in overcharge": ("PRIORITY", [("VM > Vd3 and not overcharge", "VM > Vd3")], ""),
    "it draws bursts": (
        "IDD",
        [],
        state("burst", "not resting", "225ms", leave="resting")
        + state("resting", "burst", "25ms", leave="not burst")
        + leak("VDD", "VSS", "35kohm", "burst"),
    ),
    "Vc leaks in standby": ("Ivc_STANDBY", [], leak("Vc", "VSS", "1Mohm", "standby")),
    "cell 1 alone is drained": ("Ivc_OUT", [], leak("VDD", "Vc", "1Mohm")),
    "T shortens nothing": ("Vtst", [("speedup = 50", "speedup = 1")], ""),
    "T does not shorten td1": ("T_SHORTENS", [('"td1 * count_scale"', '"td1"')], ""),
    "T shortens td4": ("td4_TEST_MODE", [('after = "td4"', 'after = "td4 * count_scale"')], ""),
    "Cout falls only to VSS": ("COUT_FOLLOWS_VM", [('down = [{ to = "VM"', 'down = [{ to = "VSS"')], ""),
    "a high charger turns Cout on": ("HIGH_CHARGER", [(COUT, f"(VDD - VM > 24 or {COUT})")], ""),
    "td3 is long on an empty pack": (
        "td3_PACK_empty_pack",
        [('"td3 * count_scale"', '"td3 * count_scale * (2 if VDD < 6 else 1)"')],
        "",
    ),
    "Vd4 is low on a full pack": (
        "td3_PACK_full_pack",
        [("VM > Vd4 and", "(VM > Vd4 or (VDD > 8 and VM > 0.7)) and")],
        "",
    ),
    "an overcharge at power-up is missed": (
        "OVERCHARGE_AT_POWER_UP",
        [("over and not standby", "armed and over and not standby")],
        state("armed", "not over", "50ms"),
    ),
    "an excessive charger at power-up is missed": (
        "CHARGER_AT_POWER_UP",
        [("VM < Vd5 and", "armed and VM < Vd5 and")],
        state("armed", "VM > Vd5", "50ms"),
    ),
    "an excessive charger wipes overcharge": (
        "OVERCHARGE_OUTLASTS",
        [("released or", "(excessive_charger and not over) or released or")],
        "",
    ),
    "a short circuit blocks overdischarge": (
        "OVERDISCHARGE_BEHIND_short_circuit",
        [(UNDER, f"{UNDER} and VM < Vd4")],
        "",
    ),
    "Dout is weak in overcurrent": (
        "VOL2_BY_CAUSE_overcurrent",
        [('"VOL2 / 50uA"', '"VOL2 / 50uA if overdischarge else 30kohm"')],
        "",
    ),
    "Cout is weak with an excessive charger": (
        "VOL1_CHARGER",
        [('"VOL1 / 50uA"', '"VOL1 / 50uA if overcharge else 30kohm"')],
        "",
    ),
    "a load is seen too early": ("RELEASE_BY_LOAD_charger", [("(VM > Vd3 and all", "(VM > 0.2 and all")], ""),
    "a second low cell restarts the count": (
        "SECOND_CELL",
        [(UNDER, f"{UNDER} and (two or not all(cell < Vd2))")],
        state("two", "all(cell < Vd2)", "5ms", leave="not all(cell < Vd2)"),
    ),
    "a flat cell blinds the other": ("OVERCHARGE_flat_cell", [(OVER, f"{OVER} and all(cell > 0.5)")], ""),
    "a full cell 2 leaks": ("Ivc_FULL_PACK", [], leak("Vc", "VSS", "1Mohm", "cell2 > 4.1")),
}

SHORTEST = {"td1": 0.51, "tr1": 0.021, "td2": 0.051, "tr2": 0.53e-3, "td3": 0.0102, "tr3": 0.53e-3}
SHORTEST |= {"td4": 0.135e-3, "td5": 0.53e-3, "tr5": 0.53e-3}
LONGEST = {"td1": 1.49, "tr1": 0.059, "td2": 0.149, "tr2": 1.47e-3, "td3": 0.0298, "tr3": 1.47e-3}
LONGEST |= {"td4": 0.49e-3, "td5": 2.95e-3, "tr5": 2.95e-3}

# The edits of the chip file, what is added to it, and the planted values.
GOOD = {
    "the shortest delays, a power-on reset, and a very quick test mode": (
        [(COUT, f"ready and {COUT}"), (DOUT, f"ready and {DOUT}")],
        state("ready", "1", "100ms"),
        SHORTEST
        | {"speedup": 1000, "Vstb": 2.38, "Vtst": 4.15, "Vd3": 0.319, "Vd4": 1.01, "Vd5": -0.595}
        | {"VOH1": 7.32, "VOL1": 0.49, "VOL2": 0.49},
    ),
    "the longest delays, a late standby, and a test mode that is hardly quicker": (
        [(STANDBY, 'standby = "drowsy and not charger"')],
        state("drowsy", "overdischarge and not overcharge and not charger", "400ms", leave="charger"),
        LONGEST
        | {
            "speedup": 1.25,
            "Vstb": 1.62,
            "Vtst": 2.85,
            "Vd3": 0.281,
            "Vd4": 1.59,
            "Vd5": -0.305,
            "Vh5": 0.098,
        },
    ),
    "test mode moves the thresholds, and overcharge is watched in standby": (
        [
            ("test_shift = 0 ", "test_shift = 0.03 "),
            (UNDER, "(any(cell < Vd2 - 0.05) if shortened else any(cell < Vd2))"),
            ("over and not standby", "over"),
        ],
        "",
        {},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("test", "changes", "add"), BAD.values(), ids=BAD)
def test_a_bad_chip_fails(simulate, edited_chip, test, changes, add):
    ran = simulate(PART, typical=True, only=[test], library=edited_chip(PART, *changes, add=add))
    assert {name for name, _ in ran.named("FAIL")} == {test}


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "add", "planted"), GOOD.values(), ids=GOOD)
def test_an_unusual_good_chip_passes(simulate, edited_chip, changes, add, planted):
    assert simulate(PART, planted, library=edited_chip(PART, *changes, add=add)).problems() == []


def test_vtst_needs_no_particular_speed_up(simulate):
    ran = simulate(PART, {"speedup": 1.25, "Vtst": 3.0}, only=["Vtst"])
    assert ran.result("Vtst").value == pytest.approx(3.0, abs=0.05)
