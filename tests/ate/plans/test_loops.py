import pytest

from ate.errors import InputError
from ate.parts import load_part
from ate.plans import load_plan

LOOPS = """
[sequences]
trip = [{ cell = "$over", COUT = "high" }]

[contexts.full]
description = "on a full pack"
set = { cells = 4.2 }

[contexts.lower]
steps = [{ next_cell = 3.0 }]
on_cells = [2]

[contexts.never]
when = "VCU.typ > 5"

[tests.TRIPS]
method = "check"
description = "Trips at $over V"
per_cell = true
contexts = ["full", "lower", "never"]
for_each = { over = [4.5, 4.7] }
steps = ["trip"]
"""


def test_a_test_runs_in_each_context_for_each_value_on_each_cell(simulate, tiny_edited):
    dead_when_full = '"any(cell > VCU)"', '"any(cell > VCU) and not (cell2 > 4.6 and cell1 > 4.1)"'
    ran = simulate(
        "TINY", library=tiny_edited(dead_when_full, plan=LOOPS), only=["trips"], plan="characterize"
    )
    assert ran.named("FAIL") == [("TRIPS_full_2", 2)]
    assert ran.named("PASS") == [
        *[("TRIPS_full_1", 1), ("TRIPS_full_1", 2), ("TRIPS_full_2", 1)],
        *[("TRIPS_lower_1", 2), ("TRIPS_lower_2", 2)],
    ]
    failure = ran.result("TRIPS_full_2", 2)
    assert failure.description == "Trips at 4.7 V, on a full pack"
    assert "cells 4.2/4.7 V" in failure.note


def test_the_tests_of_a_loop_share_a_bin(tiny_edited):
    library = tiny_edited(plan=LOOPS)
    plan = load_plan(load_part("TINY", library=library), library)
    assert plan.bins["TRIPS_full_1"] == plan.bins["TRIPS_lower_2"] != plan.bins["VCU"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"full", "lower"', '"ful", "lower"', "did you mean 'full'"),
        ('steps = ["trip"]', 'steps = ["trips"]', "unknown sequence 'trips'"),
        ("[4.5, 4.7]", "[]", "between 1 and 200"),
        ("[4.5, 4.7]", "4.5", "for_each"),
        ("on_cells = [2]", "on_cells = [3]", "cells 1 to 2"),
        ("over = [", "other = [", "cannot read"),
        (
            "[tests.TRIPS]",
            '[tests.AFTER]\nlike = "TRIPS"\nfollows = "TRIPS"\nbefore = [{}]\n[tests.TRIPS]',
            "is a loop",
        ),
        ("[tests.TRIPS]", '[tests.TRIPS_full_1]\nlike = "TRIPS"\n[tests.TRIPS]', "has this name already"),
        ("[tests.TRIPS]", '[waivers]\n"VC: leaks" = " "\n[tests.TRIPS]', "without a reason"),
    ],
)
def test_a_wrong_loop_is_refused(tiny_edited, old, new, cause):
    assert old in LOOPS
    library = tiny_edited(plan=LOOPS.replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_plan(load_part("TINY", library=library), library)
