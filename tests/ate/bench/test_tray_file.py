"""A tray in a bench file: its errors, its copies and its wiring list."""

import pytest

from ate.bench.file import load_bench, locate
from ate.cli import main
from ate.errors import InputError

SIXTEEN = str(list(range(1, 17)))
DIRECT, LIMITED, OWN = (f"{kind} = {SIXTEEN}" for kind in ("direct", "limited", "own"))


@pytest.fixture
def listed(capsys):
    def check(part, bench):
        assert main(["check", part, "--bench", str(bench), "--offline"]) == 0
        return [line.strip() for line in capsys.readouterr().out.splitlines()]

    return check


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ((OWN, "own = [1]"), "16 in `direct`, 1 in `own` and 16 in `limited`"),
        ((OWN, ""), "16 in `direct`, 0 in `own`"),
        ((DIRECT, ""), "0 in `direct`, 16 in `own`"),
        ((LIMITED, "limited = [1, 2]"), "and 2 in `limited`"),
        ((OWN, OWN.replace("16", "15")), "switch4 slot 3: single relays are 1 to 20, and each has one use"),
        ((OWN, OWN.replace("16", "21")), "switch4 slot 3: single relays are 1 to 20"),
        ((OWN, f"{OWN}\nboard = [16]"), "each has one use"),
        ((OWN, f'{OWN}\nrows = ["tap0"]'), "switch4 slot 3: a card is a matrix"),
    ],
)
def test_a_wrong_tray_is_refused(bench_with, tmp_path, change, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load_bench(locate(bench_with("tray", change)))
    assert str(tmp_path) in str(caught.value)


def tray_of(bench_with, sockets):
    """The shipped tray without `limited`, and with a mainframe more for each further socket."""
    numbers = range(17, sockets + 1)
    switches = "".join(
        f'more{n} = {{ driver = "daq970a", address = "GPIB{n}::1::INSTR" }}\n' for n in numbers
    )
    cards = "".join(f'\n[[cards]]\nswitch = "more{n}"\nslot = 1\ndirect = [1]\nown = [2]' for n in numbers)
    changes = (LIMITED, ""), ("[instruments]\n", f"[instruments]\n{switches}"), (OWN, OWN + cards)
    return locate(bench_with("tray", *changes))


def test_a_tray_has_at_most_64_sockets(bench_with):
    assert load_bench(tray_of(bench_with, 64)).sockets == 64
    with pytest.raises(InputError, match="at most 64 sockets"):
        load_bench(tray_of(bench_with, 65))


@pytest.mark.parametrize(
    ("flags", "trays"), [([], 1), (["--sites", "2"], 2), (["--sites", "3", "--share-meter"], 3)]
)
def test_a_copied_tray_loads(tmp_path, flags, trays):
    path = tmp_path / "mine.toml"
    assert main(["bench", "tray", *flags, "-o", str(path)]) == 0
    sites = load_bench(path).by_site()
    assert [(site.sockets, site.has_digital_lines) for site in sites] == [(16, True)] * trays
    assert len({site.cards[-1].switch for site in sites}) == trays


def test_a_wrong_tray_is_named_by_its_site(tmp_path):
    path = tmp_path / "mine.toml"
    main(["bench", "tray", "--sites", "2", "-o", str(path)])
    without_last_own, _, _ = path.read_text(encoding="utf-8").rpartition("own = [")
    path.write_text(without_last_own, encoding="utf-8")
    with pytest.raises(InputError, match="site 2: cards: each socket"):
        load_bench(path)


@pytest.mark.parametrize(
    "command", ["bench", "check", "run", "station", "coverage", "calibrate", "sim serve"]
)
def test_the_help_names_the_tray_among_the_shipped_benches(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    said = "".join(capsys.readouterr().out.split())
    assert "starter,tray" in said or "minimal,tray" in said


def test_the_list_has_each_pin_coil_and_line(listed):
    assert {
        "shared pins: VDD, VC1, VC2, VC3, VC4, VSS, VMP, VINI, CTL, SEL",
        "each socket's own pins: COP, DOP, CCT, CDT",
        "each current limiter: 10 mA either way, at most 2 Ω",
        "`direct` coil of sockets 1 to 16: switch4 slot 1 relays 1 to 16",
        "`limited` coil of sockets 1 to 16: switch4 slot 2 relays 1 to 16",
        "`own` coil of sockets 1 to 16: switch4 slot 3 relays 1 to 16",
        "COP of sockets 1 to 8: scope D0 to D7",
        "COP of sockets 9 to 16: scope D0 to D7",
        "DOP of sockets 9 to 16: scope D8 to D15",
        "each socket's RCOP: 1.0 MΩ from COP to VDD, in series with a relay whose coil is on switch3 slot 3 relay 11",
    } <= set(listed("HY2540", "tray"))


def test_relays_out_of_order_are_listed_as_they_are(bench_with, listed):
    changes = (DIRECT, "direct = [5, 6, 2]"), (LIMITED, "limited = [1, 2, 3]"), (OWN, "own = [3, 2, 1]")
    assert {
        "`direct` coil of sockets 1 to 2: switch4 slot 1 relays 5 to 6",
        "`direct` coil of socket 3: switch4 slot 1 relay 2",
        "`own` coil of socket 1: switch4 slot 3 relay 3",
        "COUT of sockets 1 to 3: scope D0 to D2",
    } <= set(listed("HY2131-AF1A", bench_with("tray", *changes)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ((LIMITED, ""), "no `limited` relays"),
        (("infiniivision-mso", "infiniivision"), "no scope with digital lines"),
    ],
)
def test_the_list_says_why_no_line_is_used(bench_with, listed, change, cause):
    said = "\n".join(listed("HY2131-AF1A", bench_with("tray", change)))
    assert f"{cause}. The sockets are tested one at a time." in said
    assert "changeover" not in said
