"""A chip whose outputs show nothing at rest is waited for cautiously, until each of its detectors has answered."""

import pytest

from ate.errors import InputError
from ate.methods import dut
from ate.methods.startup import CAUTIOUS_S, measure_startup
from ate.parts import load_part
from ate.plans import load_plan

PART = "HY2540"
DETECTORS = {
    "overcharge": "any(cell > VCU) and not held(CCT)",
    "overdischarge": "any(cell < VDL and (n < 4 or four_cells))",
    "level 1": "VINI > VIOV1 and not held(CDT)",
    "level 2": "VINI > VIOV2 and",
    "level 3": "VC1 - VMP > VIOV3 and",
    "charge overcurrent": "VINI < VCIP and not held(CCT)",
    "CTL": "CTL > VCTLH",
}


@pytest.fixture
def wait_of(simulate, monkeypatch):
    """Gives the wait that a chip's power-ups get."""
    startups = []

    def noting(setup, bench):
        startups.append(measure_startup(setup, bench))
        return startups[-1]

    def run(**request):
        simulate(PART, only=["ISELH"], **request)
        return startups[-1].wait_s

    monkeypatch.setattr(dut, "measure_startup", noting)
    return run


@pytest.fixture
def late(edited_chip):
    """Gives a `library` in which one detector works only some time after power-up."""

    def edit(detector, seconds):
        condition = DETECTORS[detector]
        state = f"[states.started]\nenter = [{{ after = {seconds} }}]"
        return edited_chip(PART, (condition, f"started and {condition}"), add=state)

    return edit


@pytest.mark.parametrize("bench", ["keysight", "keithley"])
def test_a_chip_that_answers_at_once_is_hardly_waited_for(wait_of, bench):
    assert wait_of(bench=bench) < 0.15


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_latest_detector_counts(wait_of, late, detector):
    assert 0.25 < wait_of(library=late(detector, 0.25)) < CAUTIOUS_S


def test_a_detector_that_never_answers_leaves_the_cautious_wait(wait_of, late):
    assert wait_of(library=late("level 2", 1000)) == CAUTIOUS_S


def test_an_output_that_is_high_during_the_reset_is_no_sign(wait_of, edited_chip):
    changes = [
        ('"ctl or overdischarge', '"not reset or ctl or overdischarge'),
        (DETECTORS["level 3"], f"started and {DETECTORS['level 3']}"),
    ]
    states = "[states.reset]\nenter = [{ after = 0.15 }]\n[states.started]\nenter = [{ after = 0.35 }]"
    assert wait_of(library=edited_chip(PART, *changes, add=states)) > 0.35


def test_a_good_chip_with_a_hidden_reset_passes(simulate, late):
    assert simulate(PART, library=late("level 1", 0.45), only=["TIOV1"]).problems() == []


@pytest.mark.parametrize(
    ("sign", "words"),
    [
        ('step = { VINI = 1 }, until = { VMP = "high" }', "output"),
        ("step = { VINI = 1 }, until = {}", "must name an output"),
        ('step = { VINI = 1, hold = 1 }, until = { DOP = "high" }', "levels of cells and pins"),
        ('step = { VINI = 1 }, until = { DOP = "high" }, remove = ["C9"]', "load board component"),
        ('step = { VINI = "VIOV1" }, until = { DOP = "high" }', "cannot use a result"),
    ],
)
def test_a_bad_sign_is_refused(tmp_path, sign, words):
    (tmp_path / "testplans").mkdir()
    plan = f'like = "shipped"\nsigns_of_start = [{{ {sign} }}]'
    (tmp_path / "testplans/HY2540.toml").write_text(plan, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        load_plan(load_part(PART, examples=True), [tmp_path])
