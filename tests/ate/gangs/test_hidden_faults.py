"""Faults that a gang could hide, by its waits or by what a digital line cannot show."""

from typing import NamedTuple

import pytest

from ate.sequencer.tray_chip import TOGETHER

RELEASE, COUNT = 'after = "1ms"', 'after = "TOC" }'
FLAG = '[outputs.FLAG]\nhigh = "overcharge"\nup = [{ to = "VDD", ohms = "2k" }]\ndown = [{ to = "VSS", ohms = "2k" }]'


class Case(NamedTuple):
    test: str
    defect: tuple
    part: tuple = ()  # a change to the part file
    good: tuple = ()  # and to every chip


CASES = {
    "one of two outputs comes early": Case(
        """method = "check"
        start = { COUT = "low", FLAG = "low" }
        steps = [{ cell1 = 4.6, FLAG = "high", COUT = "high", not_before = 3, within = 5 }]""",
        ('[outputs.FLAG]\nhigh = "overcharge"', '[outputs.FLAG]\nhigh = "any(cell > VCU)"'),
        ("VSS = {}", 'VSS = {}\nFLAG = { min = -0.3, max = "VDD + 0.3" }'),
        ("[[paths]]", f"{FLAG}\n[[paths]]"),
    ),
    "the slowest chip drops out for a short step": Case(
        """method = "check"
        start = { COUT = "low" }
        steps = [
            { cell1 = 4.6, COUT = "high" }, { cell1 = 4.25, hold = 0.4 }, { cell1 = 4.6, hold = 0.4 },
            { cell1 = 3.5, COUT = "low" },
        ]""",
        ('high = "overcharge"', 'high = "overcharge and any(cell > 4.3)"'),
    ),
    "a slow edge makes up for a short delay": Case(
        """method = "delay"
        before = [{ cell1 = 4.7, COUT = "high", hold = "50ms" }]
        step = { cell1 = 3.5 }
        until = { COUT = "low" }
        limits = { low = "8ms", typ = "10ms", high = "12ms" }""",
        ('after = "10ms"', 'after = "7ms"'),
        (
            "[parameters.IDD]",
            '[board]\nCG = { between = ["COUT", "VSS"], farads = "10nF" }\n[parameters.IDD]',
        ),
        (RELEASE, 'after = "10ms"', 'to = "VSS", ohms = "2k"', 'to = "VSS", ohms = "100k"'),
    ),
    "a step before the test is late": Case(
        """method = "check"
        before = [{ cell1 = 4.7, COUT = "high" }, { cell1 = 3.5, COUT = "low", within = "5ms" }]
        steps = [{ cell1 = 4.7, COUT = "high" }]""",
        (RELEASE, 'after = "60ms"'),
    ),
    "a stretched dip resets a slow counter": Case(
        """method = "check"
        start = { COUT = "low" }
        steps = [
            { cell1 = 4.7, hold = 2 }, { cell1 = 3.5, hold = "12ms" }, { cell1 = 4.7, COUT = "high", not_before = 3 },
        ]""",
        (COUNT, 'after = "TOC", reset = "60ms" }'),
    ),
}


def changed(path, *changes):
    text = path.read_text(encoding="utf-8")
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")


@pytest.mark.parametrize("name", CASES)
def test_a_tray_fails_the_chip_that_one_socket_fails(tray, tiny_edited, name):
    case = CASES[name]

    def library(*defect):
        (folder,) = tiny_edited(plan=f"[tests.IT]\n{case.test}")
        changed(folder / "limits/TINY.toml", *case.part)
        changed(folder / "limits/TINY.chip.toml", *case.good, *defect)
        if "FLAG" in case.test:
            changed(folder / "testplans/TINY.toml", "{ COUT = 1.5 }", "{ COUT = 1.5, FLAG = 1.5 }")
        return [folder]

    odd = {"0002": {"library": library(*case.defect), "planted": {"TOC": 4.6}}}
    for bench in ("keysight", "tray"):
        ran = tray(odd, library=library(), bench=bench, only=["IT"])
        assert [unit.verdict for unit in ran.units] == ["PASS", "FAIL", "PASS"], bench


def test_a_plan_can_keep_a_test_out_of_gangs(tray, tiny_edited):
    """This output is weak only just after the trip, which is over by the time that a slower chip has tripped."""
    test = """
        [tests.IT]
        method = "level"
        alone = true
        pin = "COUT"
        before = [{ cell1 = 4.7, COUT = "high" }]
        sources = "100uA"
        limits = { low = 7.8 }
    """
    weak = tiny_edited(
        ('to = "VDD", ohms = "2k"', 'to = "VDD", ohms = "2k if settled else 30k"'),
        chip='[states.settled]\nenter = [{ when = "overcharge", after = 0.8 }]',
        plan=test,
    )
    odd = {"0002": {"library": weak, "planted": {"TOC": 3.3}}}
    ran = tray(odd, library=tiny_edited(plan=test), only=["IT"])
    assert [unit.verdict for unit in ran.units] == ["PASS", "FAIL", "PASS"]
    assert not any(TOGETHER in result.conditions for result in ran.results)


def test_an_output_is_judged_by_the_supply_at_a_thresholds_near_limit(edited_chip, simulate):
    """At 2.45 V this one would be clearly high at rest, but it is not with the cell just under its threshold."""
    usual = 'when = "powered or VCC - CS > V0CH", unpowered = true }]'
    sagging = (
        'when = "(powered or VCC - CS > V0CH) and not 4.2 < VCC < 4.33", unpowered = true },'
        ' { to = "GND", volts = 2.45, ohms = "2k", when = "4.2 < VCC < 4.33" }]'
    )
    ran = simulate(
        "DW01", library=edited_chip("DW01", (usual, sagging)), bench="tray", count=2, only=["VOCP"]
    )
    assert [unit.verdict for unit in ran.units] == ["FAIL", "FAIL"]
