"""Handlers that do not load the chip that was asked for."""

import pytest

import ate


class Stubborn(ate.Handler):
    def __init__(self):
        self.sorted = []

    def load(self, site, serial):
        return "0001"

    def sort(self, unit):
        self.sorted.append((unit.serial, unit.verdict))


@pytest.mark.parametrize(("planted", "verdict"), [({}, "PASS"), ({"IDD": "9uA"}, "FAIL")])
def test_a_chip_that_has_its_verdict_is_sorted_by_it_and_not_tested_again(tmp_path, planted, verdict):
    handler = Stubborn()
    run = ate.run(
        "HY2131-AF1A", sim=ate.Sim(planted=planted), only="IDD", count=2, handler=handler, out=tmp_path
    )
    assert handler.sorted == [("0001", verdict)] * 2
    assert len(run.units) == 1
    assert run.verdict != "PASS"  # chip 0002 was never tested
