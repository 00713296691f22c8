"""`ate coverage --structural`, and the warnings of `ate lint`."""

import re

import pytest

from ate.cli import main
from ate.parts import load_part
from ate.sim.chipfile import load_chip_file
from ate.sim.defects import derive_defects

TWO_AT_ONCE = "overcharge, enter: [any(cell > VCU)] is false for two cells at once"
CHECK = '[tests.BOTH]\nmethod = "check"\nsteps = [{ cells = 4.7, COUT = "high" }]'


def coverage(capsys, library, *flags):
    status = main(["coverage", "TINY", "--library", str(library[0]), "--structural", *flags])
    return status, capsys.readouterr().out


def test_an_escape_is_named_until_a_test_catches_it(tiny_edited, capsys):
    status, said = coverage(capsys, tiny_edited(), "--defect", "two cells")
    assert (status, f'"{TWO_AT_ONCE}" ESCAPES. No test gets there. Add a step that moves two cells.') == (
        1,
        said.splitlines()[0],
    )
    status, said = coverage(capsys, tiny_edited(plan=CHECK), "--defect", "two cells")
    assert status == 0
    assert "is caught by BOTH" in said


@pytest.mark.parametrize(
    ("table", "summary"), [("waivers", "0 of 1 structural"), ("no_effect", "0 of 0 structural")]
)
def test_a_waiver_counts_as_a_miss_unless_the_defect_has_no_effect(tiny_edited, capsys, table, summary):
    library = tiny_edited(plan=f'[{table}]\n"{TWO_AT_ONCE}" = "For a reason"\n"Gone" = "Stale"')
    status, said = coverage(capsys, library, "--defect", "two cells")
    assert status == 0
    for words in (summary, "For a reason", "does not give: Gone"):
        assert words in said


def test_a_fast_timer_is_clear_of_a_limit_at_a_third_of_typical(tiny_edited, tiny_library, capsys):
    (folder,) = tiny_edited()
    table = (tiny_library / "limits/TINY.csv").read_text("utf-8")
    (folder / "limits/TINY.csv").write_text(table.replace("3.2,4,4.8", "1.33,4,4.8"), "utf-8")
    status, said = coverage(capsys, [folder], "--defect", "too fast for cell 1")
    assert status == 0
    assert "is caught by TOC" in said


@pytest.mark.slow
def test_the_short_cut_agrees_with_running_the_whole_plan(simulate, tiny_edited, capsys):
    """The command runs only the tests that could show a defect, in an order of its own."""
    library = tiny_edited(plan=CHECK)
    escapes = set(re.findall(r'"(.*)" ESCAPES', coverage(capsys, library)[1]))
    part = load_part("TINY", library=library)
    defects = derive_defects(part, load_chip_file(part, library)[1], {"VDD": 7.0, "VC": 3.5, "VSS": 0.0})
    assert 0 < len(escapes) < len(defects)
    for defect in defects:
        ran = simulate(
            "TINY",
            library=library,
            typical=True,
            prepare=lambda session, d=defect: session.sim.use_chip_file(d.chip),
        )
        assert (ran.units[0].bin == 1) == (defect.name in escapes), defect.name


@pytest.mark.parametrize(
    ("keys", "warning", "excuse"),
    [
        (
            "set = { cells = 1.2 }",
            "rests with VDD at 2.4 V, outside the operating range",
            'outside_range = "0 V charging"',
        ),
        ('set = { VC = "open" }', "leaves VC floating", 'floating = { VC = "an open wire" }'),
    ],
)
def test_lint_warns_until_the_plan_gives_a_reason(tiny_edited, capsys, keys, warning, excuse):
    for reason in ("", excuse):
        (folder,) = tiny_edited(plan=f"{CHECK}\n{keys}\n{reason}")
        part = folder / "limits/TINY.toml"
        part.write_text("operating_volts = [3, 12]\n" + part.read_text("utf-8"), "utf-8")
        assert main(["lint", "TINY", "--library", str(folder)]) == 0
        assert (f"Warning: BOTH {warning}" in capsys.readouterr().out) == (not reason)


@pytest.mark.parametrize("level", ["VCU - 0.1 * overcharge", "VCU + (0.03 if VDD > 8 else 0)"])
def test_lint_explains_a_threshold_that_moves_with_the_chips_state(tiny_edited, capsys, level):
    (folder,) = tiny_edited(("any(cell > VCU)", f"any(cell > {level})"))
    assert main(["lint", "TINY", "--library", str(folder)]) == 2
    assert "TINY.chip.toml: states.overcharge: a pin cannot be compared" in capsys.readouterr().err
