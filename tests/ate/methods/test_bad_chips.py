"""Chips that are far outside their limits, or good in unusual ways."""

import pytest

from ate.parts import load_part

HY2131, HY2151 = "HY2131-AF1A", "HY2151"


def plant(session, by_serial):
    """Other values in each chip of a lot."""
    sim, load = session.sim, session.sim.load

    def planted(serial, site=1):
        sim._planted = sim.population.planted(by_serial.get(serial, by_serial["others"]))
        load(serial, site)

    sim.load = planted


@pytest.mark.slow
@pytest.mark.parametrize(("bench", "pauses"), [("keysight", 0), ("keithley", 1)])
@pytest.mark.parametrize(("part", "options"), [(HY2131, {}), (HY2151, {"TOC": 1})])
def test_a_counter_that_never_resets_fails_and_misleads_no_later_chip(simulate, part, options, bench, pauses):
    values = [10, 0.1, 0.021, 0.007, 10, 0.021, 0.0075]
    chips = {f"{n:04}": {"TDTR": value, "pauses": pauses} for n, value in enumerate(values, 1)}
    ran = simulate(
        part,
        only=["TDTR"],
        options=options,
        bench=bench,
        count=len(values),
        prepare=lambda session: plant(session, chips | {"others": {}}),
    )
    for value, unit in zip(values, ran.units, strict=True):
        assert unit.verdict == ("PASS" if value < 0.01 else "FAIL")
        assert unit.results[0].value == (None if value > 1 else pytest.approx(value, abs=0.2e-3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "first_is_high"),
    [
        (HY2131, {}, False),
        (HY2131, {}, True),
        (HY2151, {}, False),
        (HY2151, {"VCU": 5.0, "VCR": 3.8}, True),
        ("HY2540", {}, True),
        ("LV51134T", {}, False),
        ("LV51134T", {}, True),
        ("R5651T103CA", {}, False),
    ],
)
def test_cells_at_opposite_ends_of_their_limits_pass(simulate, name, options, first_is_high):
    part = load_part(name, options, examples=True)
    for temp in (25.0, *part.operating[: name in (HY2131, HY2151)]):
        planted = {}
        for parameter, row in part.parameters.items():
            if row.per_cell and row.unit == "V" and not row.needs and (limit := part.limit(parameter, temp)):
                ends = (limit.low + 0.002, limit.high - 0.002)
                planted |= {f"{parameter}.1": ends[first_is_high], parameter: ends[not first_is_high]}
        assert simulate(name, planted, options=options, temps=[temp]).problems() == []


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        ("HY2540", "TCIP", 0.0165),  # it latches, and must be shot twice
        ("R5651T104CA", "VDET31", 0.115),  # close under a faster detector
        ("R5651T104CA", "tTDCH", 1.064),  # a whole scan late
        ("R5651T104CA", "tTRCL", 2.52),
    ],
)
@pytest.mark.slow
def test_a_bad_value_is_still_measured(simulate, part, name, value):
    result = simulate(part, {name: value}, only=[name], seed=2, typical=name[0] == "t").result(name)
    assert (result.verdict, result.value) == ("FAIL", pytest.approx(value, rel=0.01))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "planted"), [("LV51134T", {"td3": 0.0025}), (HY2131, {"TOC": 0.004}), ("HY2540", {"ICOL": 0})]
)
def test_a_very_bad_chip_is_not_taken_for_a_bench_fault(simulate, part, planted):
    ran = simulate(part, planted, plan="characterize", count=2)
    assert (ran.status, [unit.verdict for unit in ran.units]) == (1, ["FAIL", "FAIL"])
    assert ran.named("ERROR") == []


def with_row(tmp_path, row):
    """The HY2131's table with one row for that parameter."""
    lines = load_part(HY2131).files[1].read_text(encoding="utf-8").splitlines()
    kept = [line for line in lines if not line.startswith(row.partition(",")[0] + ",")]
    (path := tmp_path / "limits.csv").write_text("\n".join([*kept, row]), encoding="utf-8")
    return path


def test_limits_of_no_width_are_not_tested(simulate, tmp_path):
    ran = simulate(HY2131, {"VCU": 4.4}, only=["VCU"], limits=with_row(tmp_path, "VCU,,,4.35,,4.35,V,,x"))
    assert (ran.status, ran.result("VCU", 1).verdict) == (3, "NOT_RUN")


def test_other_limits_judge_the_same_chip(simulate, tmp_path):
    ran = simulate(HY2131, typical=True, only=["VCU"], limits=with_row(tmp_path, "VCU,,,4.29,4.3,4.31,V,,x"))
    assert (ran.status, ran.result("VCU", 1).value) == (1, pytest.approx(4.35, abs=1e-3))


def test_a_pass_says_what_it_does_not_cover(simulate):
    assert "to 26 V" in simulate(HY2151, only=["VDSOP"], temps=[60]).result("VDSOP").conditions
    assert "have no limit" in " ".join(simulate("HY2540", only=["IOPE"], temps=[85]).session.record.notes)


def test_an_output_that_switches_by_itself_is_not_taken_for_a_bad_probe(simulate, edited_chip):
    library = edited_chip(HY2151, ('"any(cell > VCU + test_shift) if', '"1 if'))
    ran = simulate(HY2151, typical=True, only=["TOC_TEST_MODE"], library=library)
    assert (ran.named("FAIL"), ran.named("ERROR")) == ([("TOC_TEST_MODE", 1)], [])


def test_a_chip_that_does_not_wait_for_its_own_strobe_is_not_taken_for_a_probe_fault(simulate, edited_chip):
    library = edited_chip("R5651T103CA", ("vr_on and TEP > tep_tdcl", "TEP > tep_tdcl"))
    result = simulate("R5651T103CA", library=library, only=["tTDCL"]).result("tTDCL")
    assert result.verdict == "FAIL"
    # Which of these shows depends on where in the strobe's period the step falls.
    assert result.note in ("COUT low did not wait for VR high", "COUT low came before the step")


def test_a_chip_that_drags_its_supply_down_fails_as_an_overload(simulate):
    """It loses its power by what it draws, which must not make the simulated supply come and go for ever."""

    def ignoring_its_own_stress(session):
        session.sim.overstress = list

    ran = simulate("HY2131-AF1A", {"IDD": "30mA"}, prepare=ignoring_its_own_stress)
    assert "draws more than 10 mA" in ran.result("IDD").note
