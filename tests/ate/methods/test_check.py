"""Functional checks that follow every output."""

import pytest

from ate.errors import InputError

TRIP, RELEASE = '{ cell1 = 4.7, COUT = "high" }', '{ cell1 = 3.5, COUT = "low" }'
HIGH = 'high = "overcharge"'


@pytest.fixture
def checked(simulate, tiny_edited):
    def check(steps, *changes, keys='start = { COUT = "low" }', chip=""):
        plan = f'[tests.CHECK]\nmethod = "check"\nsteps = [{steps}]\n{keys}'
        library = tiny_edited(*changes, chip=chip, plan=plan)
        result = simulate("TINY", library=library, only=["CHECK"], typical=True).result("CHECK")
        return f"{result.verdict} {result.note}".strip()

    return check


def test_an_output_that_a_step_does_not_name_must_stay(checked):
    steps, wrong = (
        f'{{ cell2 = 2.5, hold = "10ms" }}, {{ cell2 = 3.5 }}, {TRIP}',
        (HIGH, 'high = "overcharge or cell2 < 3"'),
    )
    assert checked(steps) == "PASS"
    assert checked(steps, wrong) == "FAIL COUT did not stay low with cells 3.5/2.5 V"
    assert checked(steps, wrong, keys="") == "PASS"
    assert checked(steps.replace("2.5,", '2.5, COUT = "any",'), wrong) == "PASS"


def test_an_output_must_not_come_too_soon(checked):
    steps = '{ cell1 = 4.7, COUT = "high", not_before = "TOC.low" }'
    assert checked(steps, ('"TOC"', '"3.25"')) == "PASS"
    assert "sooner than 3.2 s" in checked(steps, ('"TOC"', '"3.1"'))
    assert "sooner than 3.2 s" in checked(steps, ('"TOC"', '"0"'))


def test_the_scope_sees_a_glitch_that_the_meter_misses(checked):
    high = "overcharge or (lagging and cell2 < 3.4)"
    lagging = '[states.lagging]\nenter = [{ when = "cell2 > 3.4" }]\nleave = [{ when = "cell2 < 3.4", after = "50us" }]'
    steps, glitching = f'{{ cell2 = 3.3, hold = "10ms" }}, {TRIP}, {RELEASE}', (HIGH, f'high = "{high}"')
    scoped = 'start = { COUT = "low" }\nscope = ["COUT"]'
    assert checked(steps, keys=scoped) == "PASS"
    assert checked(steps, glitching, chip=lagging) == "PASS"
    assert checked(steps, glitching, chip=lagging, keys=scoped).startswith("FAIL COUT glitched high")


def test_short_pulses_must_not_add_up(checked):
    steps = f'{TRIP}, {{ cell1 = 3.5, pulse = "0.5ms", repeat = 5 }}, {RELEASE}'
    never_cleared = ('after = "1ms"', 'after = "1ms", reset = 100')
    scoped = 'start = { COUT = "low" }\nscope = ["COUT"]'
    assert checked(steps, keys=scoped) == "PASS"
    assert checked(steps, never_cleared, keys=scoped).startswith("FAIL COUT did not stay high")


@pytest.mark.parametrize(
    ("steps", "keys", "cause"),
    [
        (TRIP, 'scope = ["COUT"]', "`start` must give the level of each output in `scope`"),
        (f'{{ cells = 4, pulse = "1ms" }}, {TRIP}', "", "must change one cell or pin"),
        (f"{{ cell1 = 4, repeat = 2 }}, {TRIP}", "", "in a step with `pulse`"),
        (TRIP, 'before = [{ cell1 = 4, pulse = "1ms" }]', "only for the `steps` of a check"),
        (TRIP, 'set = { COUT = "any" }', "only for the `steps` of a check"),
    ],
)
def test_a_check_that_makes_no_sense_is_refused(checked, steps, keys, cause):
    with pytest.raises(InputError, match=cause):
        checked(steps, keys=keys)
