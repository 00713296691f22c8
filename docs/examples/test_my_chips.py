"""Tests that run on the simulator, and on real instruments with `pytest --ate-bench mine.toml`."""

PART = "HY2131-AF1A"


def test_a_good_chip_meets_its_standby_current(ate_run):
    assert ate_run(PART, only=["ISB"]).verdict == "PASS"


def test_a_late_overcharge_threshold_is_caught(ate_run):
    results = ate_run(PART, planted={"VCU.2": "4.375V"}).results
    assert results.query("verdict == 'FAIL'")[["parameter", "cell"]].values.tolist() == [["VCU", 2]]


def test_a_brief_overcharge_does_not_blow_the_fuse(ate_chip):
    chip = ate_chip(PART)
    chip.set(cell1=4.7)
    assert not chip.wait_for("COUT", "high", timeout=0.5)
