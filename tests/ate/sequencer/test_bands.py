"""Temperatures at which the datasheet gives no limit."""

import pytest

from ate.cli import main


@pytest.fixture
def room_only(tiny_edited):
    """TINY with limits for VCU at 25 °C, and wider ones from 40 to 50 °C."""

    def library(plan=""):
        (folder,) = tiny_edited(plan=plan)
        table = folder / "limits/TINY.csv"
        table.write_text(table.read_text("utf-8").replace("VCU,-40,85", "VCU,40,50"), "utf-8")
        return [folder]

    return library


@pytest.mark.parametrize(
    ("value", "temp", "status"), [(4.36, 29, 0), (4.38, 29, 3), (4.38, 60, 0), (4.5, 60, 3)]
)
def test_a_chip_passes_only_inside_the_nearest_band(simulate, room_only, value, temp, status):
    ran = simulate("TINY", {"VCU.2": value}, library=room_only(), temps=[temp])
    assert (ran.status, ran.units[0].bin, ran.result("VCU", 2).verdict) == (
        status,
        9 if status else 1,
        "INFO",
    )
    reasons = [result.note for result in ran.results if result.verdict == "NOT_RUN"]
    assert [f"VCU has no limit at {temp} °C" in reason for reason in reasons] == ([True] if status else [])


def test_a_run_that_has_limits_elsewhere_leaves_the_value_as_information(simulate, room_only, tiny_edited):
    (folder,) = library = room_only()
    chip = folder / "limits/TINY.chip.toml"
    chip.write_text(chip.read_text("utf-8").replace("cell > VCU", "cell > VCU + 2mV * (T - 25)"), "utf-8")
    assert simulate("TINY", library=library, temps=[25, 85], typical=True).status == 0
    assert simulate("TINY", library=library, temps=[85], typical=True).status == 3


def test_a_check_fails_no_chip_by_limits_that_do_not_apply(simulate, room_only):
    check = '[tests.C]\nmethod = "check"\nsteps = [{ cell = "VCU.high", COUT = "high" }]'
    for temp, verdict in ((25, "FAIL"), (29, "NOT_RUN")):
        ran = simulate("TINY", {"VCU": 4.38}, library=room_only(check), temps=[temp], only=["C"])
        assert ran.result("C").verdict == verdict


def test_rejudging_works_the_rule_out_anew(simulate, room_only, tiny_library, tmp_path):
    ran = simulate("TINY", {"VCU": 4.38}, library=room_only(), temps=[29])
    again = ["rejudge", str(ran.session.folder), "--out"]
    assert main([*again, str(tmp_path / "same")]) == 3
    assert main([*again, str(tmp_path / "wide"), "--limits", str(tiny_library / "limits/TINY.csv")]) == 0
