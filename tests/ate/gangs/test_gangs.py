"""Chips that are tested together get the verdicts and the values that they get alone."""

import re

import pytest

from ate.runs.request import Request, plan_work
from ate.sequencer.tray_chip import TOGETHER
from ate.sequencer.tray_plan import TrayPlan
from ate.sequencer.watcher import Watcher
from ate.sim.bench import Chips
from ate.sim.model import high

SHARED = {"VCU", "TOC", "VOH", "VHIGH", "RESET", "CYCLE"}


def together(unit):
    return {result.parameter for result in unit.results if TOGETHER in result.conditions}


def bins(ran):
    return [(unit.serial, unit.verdict, unit.soft_bin) for unit in ran.units]


def shared_tests(part, **request):
    job = plan_work(Request(part, Chips(), **{"bench": "tray", **request})).job()
    return {job.plan.entries[name].group for name, _ in TrayPlan(job, 25.0).shared}


def test_the_plan_tells_which_tests_are_shared():
    shared = shared_tests("HY2131-AF1A")
    assert {"VCU", "VCR", "TOC", "TCR", "TDTR", "VCOH2", "HISTORY", "SMALLEST_PACK"} <= shared
    # A supply current cannot be told from the others', and VDSOP drives each chip's own output.
    assert shared.isdisjoint({"CONTACT", "IDD", "VSB", "TAP", "ISB_AFTER_TRIP", "VDSOP"})


def test_nothing_is_shared_without_digital_lines(bench_with):
    assert (
        shared_tests("HY2131-AF1A", bench=bench_with("tray", ("infiniivision-mso", "infiniivision"))) == set()
    )


def test_a_gang_measures_what_one_socket_does_in_less_time(tray):
    gang, alone = tray(count=4, seed=3), tray(count=4, seed=3, bench="keysight")
    assert gang.problems() == []
    assert [unit.socket for unit in gang.units] == [1, 2, 3, 4]
    assert bins(gang) == bins(alone) == [(f"000{n}", "PASS", 100) for n in (1, 2, 3, 4)]
    assert all(together(unit) == SHARED for unit in gang.units)
    for mine, other in zip(gang.results, alone.results, strict=True):
        assert (mine.parameter, mine.cell) == (other.parameter, other.cell)
        if other.value is not None:
            assert mine.value == pytest.approx(other.value, abs=mine.uncertainty + other.uncertainty), mine
    assert gang.session.clock.now() < alone.session.clock.now() / 2
    assert sum(unit.bench_s for unit in gang.units) == pytest.approx(gang.session.clock.now(), rel=0.03)


BAD = {
    "trips late": {"planted": {"VCU.2": 4.373}},
    "trips early": {"planted": {"VCU.1": 4.327}},
    "is slow": {"planted": {"TOC": 4.9}},
    "never trips": {"faults": ["low:COUT"]},
    "is always tripped": {"faults": ["high:COUT"]},
    "is shorted": {"faults": ["short:VDD:VSS"]},
    "is missing": {"faults": ["empty"]},
}
BUILT_WRONGLY = {
    "is weak": [('to = "VDD", ohms = "2k"', 'to = "VDD", ohms = "6k"')],
    "forgets too soon": [('reset = "6ms"', 'reset = "1.5ms"')],
    "never forgets": [('reset = "6ms"', 'reset = "1s"')],
    "lets go by itself": [('after = "1ms" }', 'after = "1ms" }, { when = "cell2 > 4.55", after = "1.5s" }')],
}
# A pulse of 20 µs just after the release. A line's latch cannot tell it from the release itself.
CHATTERS = (
    ('high = "overcharge"', 'high = "overcharge or (waited and not done)"'),
    """
[states.was]
enter = [{ when = "overcharge", after = 0 }]
[states.waited]
enter = [{ when = "was and not overcharge and cell2 < 3.1", after = "50us" }]
[states.done]
enter = [{ when = "waited", after = "20us" }]
""",
)


def check_beside_good_chips(tray, fault, **request):
    gang, alone = tray({"0002": fault}, **request), tray({"0002": fault}, bench="keysight", **request)
    assert [unit.verdict for unit in gang.units] == ["PASS", "FAIL", "PASS"]
    assert bins(gang) == bins(alone)
    assert together(gang.units[0]) == together(gang.units[2]) == SHARED
    return gang.units[1]


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_chip_gets_its_bin_and_leaves_its_neighbours_theirs(tray, fault):
    check_beside_good_chips(tray, BAD[fault])


@pytest.mark.slow
@pytest.mark.parametrize("realism", ["normal", "harsh"])
@pytest.mark.parametrize("fault", BUILT_WRONGLY)
def test_so_does_one_that_is_built_wrongly(tray, odd_tiny, fault, realism):
    gang = tray({"0002": {"library": odd_tiny(*BUILT_WRONGLY[fault])}}, realism=realism)
    assert [unit.verdict for unit in gang.units] == ["PASS", "FAIL", "PASS"]


def test_a_glitch_that_hides_in_an_edge_is_traced_to_its_chip(tray, odd_tiny):
    change, more = CHATTERS
    ran = tray({"0002": {"library": odd_tiny(change, chip=more)}}, count=4, only=["CYCLE"])
    assert [unit.verdict for unit in ran.units] == ["PASS", "FAIL", "PASS", "PASS"]
    assert "glitched high" in ran.units[1].results[-1].note


@pytest.mark.parametrize(
    ("load", "when"),
    [
        ("ohms = 1", "overcharge"),
        ("ohms = 600", "overcharge"),
        ("amps = 0.03", "overcharge"),
        ("amps = 0.03", "powered"),
    ],
)
def test_a_chip_that_draws_too_much_stresses_no_neighbour(tray, odd_tiny, load, when):
    """Alone, the chip drags its own pins past their ratings. So only stress in a gang counts here."""
    crowbar = f'[[paths]]\nfrom = "VDD"\nto = "VSS"\n{load}\nwhen = "{when}"\n'
    stress = []

    def until_alone(session):
        circuit = session.sim.circuits[0]
        relays = circuit.relays

        def noting(*arguments):
            if circuit.chip and len(circuit.chip.members) > 1:
                stress.extend(circuit.chip.stress)
            relays(*arguments)

        circuit.relays, session.sim.overstress = noting, lambda: stress

    ran = tray({"0002": {"library": odd_tiny(chip=crowbar)}}, only=["VOH"], prepare=until_alone)
    assert [unit.verdict for unit in ran.units] == ["PASS", "FAIL", "PASS"]


@pytest.mark.parametrize(("planted", "name"), [({"VCU.1": 4.369}, "VCU"), ({"TOC": 4.7}, "TOC")])
def test_a_chip_near_a_limit_is_measured_again_alone(tray, planted, name):
    ran = tray({"0002": {"planted": planted}}, only=[name])
    assert ran.status == 0
    firsts = [next(result for result in unit.results if result.parameter == name) for unit in ran.units]
    assert [TOGETHER in result.conditions for result in firsts] == [True, False, True]


def test_a_failed_chip_shares_no_source_again(tray):
    ran = tray({"0002": {"planted": {"IDD": "9uA"}}}, plan="characterize", only=["IDD", "TOC"])
    assert [together(unit) for unit in ran.units] == [{"TOC"}, set(), {"TOC"}]
    assert [(result.parameter, result.verdict) for result in ran.units[1].results[-2:]] == [
        ("IDD", "FAIL"),
        ("TOC", "PASS"),
    ]


def test_a_chip_that_fails_once_in_a_gang_does_not_pass_by_being_measured_again(tray, tmp_path):
    def stuck_for_one_test(session):
        chips, load, measured = {}, session.sim.load, []
        session.sim.load = lambda serial, *place: chips.setdefault(serial, load(serial, *place))

        def stick(chip, stuck):
            chip.faults.stuck.clear()
            chip.faults.stuck.update(stuck)
            chip._known.clear()

        class Saboteur(Watcher):
            def measured(self, unit, result):
                if (unit.serial, result.parameter) == ("0003", "TOC"):
                    stick(chips["0002"], {high("COUT"): False})
                    measured.append(session.clock.now())

        handle = session.sim.twins["scope"].handle

        def heal_later(message):
            if measured and session.clock.now() > measured[0] + 8:
                stick(chips["0002"], {})
            return handle(message)

        session.sim.twins["scope"].handle = heal_later
        return {"watcher": Saboteur()}

    request = {"only": ["TOC", "CYCLE"], "out": tmp_path / "lot"}
    tray({"0002": {}}, prepare=stuck_for_one_test, **request)
    ran = tray(resume=True, **request)
    assert [unit.verdict for unit in ran.units] == ["PASS", "NOT_RUN", "PASS"]
    assert "may be erratic" in ran.units[1].results[-1].note


def test_swapped_lines_clear_no_chip(tray, capsys):
    def swap(session):
        sockets = session.sim.circuits[0]._tray.sockets
        first, second = sockets[1].lines, sockets[2].lines
        first["COUT"], second["COUT"] = second["COUT"], first["COUT"]

    ran = tray({"0002": {"planted": {"TOC": 5.5}}}, count=4, only=["TOC"], prepare=swap)
    assert [unit.verdict for unit in ran.units] == ["PASS", "FAIL", "PASS", "PASS"]
    assert [together(unit) for unit in ran.units] == [set(), set(), {"TOC"}, {"TOC"}]
    assert "Socket 1: COUT did not show on digital line 0" in capsys.readouterr().out


def test_a_trigger_that_does_not_work_is_the_benchs_fault(tray):
    def deaf(session):
        twin = session.sim.twins["scope"]
        twin.handle = lambda message, handle=twin.handle: handle(
            re.sub(rb'(?<=OR ")\w+', b"R" + b"X" * 19, message)
        )

    ran = tray(only=["CYCLE"], prepare=deaf)
    assert ({unit.verdict for unit in ran.units}, ran.status) == ({"ERROR"}, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "realism"),
    [
        ("HY2131-AF1A", "harsh"),
        ("HY2151", "normal"),
        ("DW01", "normal"),
        ("BQ29700", "harsh"),
        ("LV51134T", "normal"),
    ],
)
def test_good_chips_pass_on_a_tray(simulate, part, realism):
    ran = simulate(part, bench="tray", count=2, seed=5, realism=realism, calibrated=realism == "harsh")
    assert ran.problems() == []
    assert all(map(together, ran.units))


@pytest.mark.slow
def test_characterizing_on_a_tray_gives_the_shift_of_test_mode(simulate):
    ran = simulate(
        "HY2131-AF1A", {"test_shift": 0.008}, bench="tray", count=2, plan="characterize", only=["VCU"]
    )
    for unit in ran.units:
        rows = {(result.parameter, result.cell): result for result in unit.results}
        assert TOGETHER in rows["VCU", 1].conditions
        assert rows["VCU", 1].value == pytest.approx(ran.session.sim.truth(unit.serial)["VCU_1"], abs=1e-3)
        assert rows["VCU_shift", 1].value == pytest.approx(0.008, abs=1.5e-3)


def test_a_value_with_no_limit_at_its_temperature_is_not_erratic(simulate):
    ran = simulate("HY2540", {"TIOV3": "1ms"}, bench="tray", count=2, temps=[25.0, 85.0], only=["TIOV3"])
    assert [result.verdict for unit in ran.units[2:] for result in unit.results[-1:]] == ["INFO", "INFO"]


def test_a_good_chip_that_waits_for_a_slow_one_is_not_erratic(tray, tiny_edited):
    """These let go by themselves after 2 s, which the quickest now do just as the hold ends."""
    check = """
        [tests.IT]
        method = "check"
        start = { COUT = "low" }
        steps = [{ cell1 = 4.6, COUT = "high", hold = 1 }]
    """
    library = tiny_edited(('after = "1ms" }', 'after = "1ms" }, { after = 2 }'), plan=check)
    delays = [4.6, *(3.55 + 0.02 * number for number in range(11))]
    odd = {f"{number:04}": {"planted": {"TOC": delay}} for number, delay in enumerate(delays, 1)}
    assert tray(odd, library=library, count=len(delays), only=["IT"]).problems() == []


def test_a_chip_that_trips_a_little_late_casts_no_doubt_on_its_line(tray, capsys):
    ran = tray({"0002": {"planted": {"VCU": 4.38}}}, only=["VCU", "TOC"])
    assert [unit.verdict for unit in ran.units] == ["PASS", "FAIL", "PASS"]
    assert "digital line" not in capsys.readouterr().out
