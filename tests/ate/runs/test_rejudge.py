import itertools

import pytest
from msgspec.structs import replace

import ate
from ate.cli import main
from ate.sequencer.lot import Rules
from reports.storage.database_sync import sync_run
from reports.storage.store import Store

PART = "HY2131-AF1A"
SHIPPED = [PART, "HY2151", "HY2540", "LV51134T"]  # the R5651T takes too long to run
VCU = "4.33,4.35,4.37"  # TINY's limits at room temperature
WIDE = (VCU, "4.26,4.35,4.44")


@pytest.fixture
def rejudged(tmp_path):
    """Rejudge with one edit to the limit table. The original must stay as it is."""
    numbers = itertools.count()

    def run(ran, edit=None, *flags):
        folder, out = ran.session.folder, tmp_path / f"again{next(numbers)}"
        if edit:
            table = ran.session.work.part.files[1].read_text("utf-8")
            assert edit[0] in table
            (tmp_path / "new.csv").write_text(table.replace(*edit), "utf-8")
            flags += ("--limits", str(tmp_path / "new.csv"))
        before = {path: path.read_bytes() for path in folder.iterdir()}
        status = main(["rejudge", str(folder), "--out", str(out), *flags])
        assert before == {path: path.read_bytes() for path in folder.iterdir()}
        assert {path.name for path in out.iterdir()} == {path.name for path in before}
        with Store.open(out) as store:
            again = type(ran)(None, None, status, list(store.units(superseded=True)))
            again.run, again.folder = store.run, out
        return again

    return run


@pytest.mark.parametrize("part", ["TINY", *(pytest.param(part, marks=pytest.mark.slow) for part in SHIPPED)])
def test_the_same_limits_change_nothing(simulate, tiny_library, rejudged, part):
    ran = simulate(part, library=[tiny_library])
    again = rejudged(ran)
    assert (again.status, again.units, again.run.hashes) == (0, ran.units, ran.session.record.hashes)


def test_tighter_limits_fail_and_bin_a_chip_in_their_band_alone(tiny, rejudged):
    ran = tiny({"VCU": "4.365"}, temps=[25, 85])
    again = rejudged(ran, (VCU, "4.34,4.35,4.36"))
    assert (ran.status, again.status, [unit.bin for unit in again.units]) == (0, 1, [2, 1])
    assert again.run.hashes["limits"] != ran.session.record.hashes["limits"]
    assert again.run.bands["VCU"][0].high == 4.36
    assert ran.session.record.id in again.run.notes[0] and again.run.id != ran.session.record.id


def test_wider_limits_pass_only_a_chip_that_was_fully_tested(tiny, rejudged):
    screened = rejudged(tiny({"VCU": "4.38"}), WIDE)
    assert (screened.status, screened.units[0].verdict, screened.units[0].bin) == (3, "NOT_RUN", 9)
    assert rejudged(tiny({"VCU": "4.38"}, only=["VCU"], plan="characterize"), WIDE).status == 0


def test_a_failure_without_a_value_stays_and_so_do_retests(tiny, rejudged):
    again = rejudged(tiny(faults=("open:COUT",), rules=Rules(1)), WIDE)
    attempts = [(unit.attempt, unit.superseded, unit.verdict) for unit in again.units]
    assert attempts == [(1, True, "FAIL"), (2, False, "FAIL")]
    assert rejudged(tiny(faults=("low:COUT",)), WIDE).status == 1


def test_a_partial_run_is_never_rejudged_into_bin_1(tiny, rejudged, capsys):
    again = rejudged(tiny({"VCU": "4.38"}, only=["VCU"], plan="characterize"), WIDE)
    assert (again.status, again.units[0].verdict, again.units[0].soft_bin) == (0, "PASS", 902)
    assert "Partial run" in capsys.readouterr().out


def test_an_error_and_an_unfinished_test_stay(tiny, rejudged):
    ran = tiny()
    good = ran.result("IDD")
    with Store.open(ran.session.folder, write=True) as store:
        store.add(store.begin(replace(ran.units[0], serial="killed")), good)
        attempt = store.begin(
            unit := replace(ran.units[0], serial="fault", verdict="ERROR", bin=9, results=[])
        )
        store.add(attempt, replace(good, verdict="ERROR"))
        store.finish(attempt, unit)
    assert [(unit.verdict, unit.bin) for unit in rejudged(ran).units] == [
        ("PASS", 1),
        ("NOT_RUN", 0),
        ("ERROR", 9),
    ]


@pytest.mark.parametrize(
    ("span", "verdict"), [("3.5,,30", "NOT_RUN"), ("3.6,,31", "NOT_RUN"), ("4,,24", "PASS")]
)
def test_an_operating_range_may_only_shrink(simulate, rejudged, span, verdict):
    assert rejudged(simulate(PART, only=["VDSOP"]), ("3.6,,30", span)).units[0].verdict == verdict


def test_relative_limits_follow_the_chip(simulate, rejudged):
    edit = ("VCOH1 - 0.5", "VCOH1 - 0.3")
    again = rejudged(simulate(PART, {"VCOH1": "4.2"}, only=["VCOH1", "VCOH2"]), edit)
    assert again.result("VCOH2").low == pytest.approx(again.result("VCOH1").value - 0.3)
    alone = rejudged(simulate(PART, only=["VCOH2"]), edit)
    assert (alone.status, alone.result("VCOH2").note) == (3, "needs a value of VCOH1")


def test_limits_for_another_supply_are_not_applied(simulate, rejudged):
    ran = simulate("LV51134T", only=["VOH1"])
    assert rejudged(ran, ("VDD - 0.5,,,V,7.8", "VDD - 0.6,,,V,7.8")).status == 0
    assert rejudged(ran, ("VDD - 0.5,,,V,7.8", "VDD - 0.5,,,V,7.0")).result("VOH1").verdict == "NOT_RUN"


def test_a_value_too_uncertain_for_the_new_limits_does_not_pass(simulate, rejudged):
    ran = simulate(PART, only=["VSB"], typical=True)
    values, half = [result.value for result in ran.results], ran.result("VSB", 1).uncertainty / 2
    assert rejudged(ran, ("3.1,3.5,3.9", f"{min(values) - half},,{max(values) + half}")).status == 3


def test_narrower_limits_say_that_a_value_is_from_test_mode(simulate, rejudged):
    ran = simulate(PART, only=["VCU"], typical=True)
    again = rejudged(ran, ("VCU - 20mV,VCU,", "VCU - 10mV,VCU,"))
    assert again.status == 0
    assert all("from test mode" in result.note for result in again.results)


def test_options_and_guard_band(simulate, tiny, rejudged):
    ran = simulate("HY2151", only=["VCU"], options={"VCU": 4.3, "TOC": 2})
    again = rejudged(ran, None, "--option", "vcu=4.4")
    assert (again.status, again.run.options["VCU"], again.run.options["TOC"]) == (1, 4.4, 2)
    guarded = tiny({"VCU": "4.3685"}, only=["VCU"], plan="characterize", guard_band=10)
    freed = rejudged(guarded, None, "--guard-band", "0")
    assert (guarded.status, rejudged(guarded).status, freed.status) == (1, 1, 0)
    assert "guard band" not in repr((freed.run.notes, freed.results)).lower()


@pytest.mark.slow
def test_a_check_that_other_options_call_for_was_not_run(simulate, rejudged):
    ran = simulate("HY2540", options={"VCU": 4.25, "VCR": 4.2})
    again = rejudged(ran, None, "--option", "VCR=4.05")
    assert "the original run did not test it" in [result.note for result in again.results]


@pytest.mark.slow
def test_swept_components_keep_their_own_limits(simulate, rejudged):
    ran = simulate("HY2540", only=["TOC"], sweeps={"CCCT": "0.1uF,0.2uF"})
    assert rejudged(ran).units == ran.units


def test_the_new_run_is_not_resumed_synced_rejudged_or_overwritten(simulate, rejudged, tmp_path):
    ran = simulate(PART, only=["IDD"])
    source, out = ran.session.folder, rejudged(ran).folder
    assert sync_run(None, out) == 0
    assert main(["run", PART, "--sim", "--only", "IDD", "--resume", "--out", str(out)]) == 2
    for old, new in ((out, tmp_path / "third"), (source, out), (source, source / "inside")):
        assert main(["rejudge", str(old), "--out", str(new)]) == 2


def test_a_chip_keeps_its_socket(tiny, tmp_path):
    ran = tiny(only=["IDD"])
    with Store.create(tmp_path / "tray", replace(ran.session.record, sockets=16)) as store:
        store.save(replace(ran.units[0], socket=12))
    assert main(["rejudge", str(tmp_path / "tray"), "--out", str(tmp_path / "again")]) == 0
    assert list(ate.load(tmp_path / "again").units.socket) == [12]
