import re
from dataclasses import replace
from pathlib import Path

import pytest
from msgspec import structs

from ate.bench.file import load_bench, locate
from ate.bench.tray import TrayPins
from ate.bench.wiring import Wiring
from ate.cli import main
from ate.diagrams.nets import net_rows
from ate.diagrams.page import wired_page
from ate.diagrams.tray_socket import socket_diagram
from ate.diagrams.tray_tables import board_needs, socket_table
from ate.gangs.pins import tray_pins
from ate.parts import load_part
from ate.plans import load_plan

HOSTILE = "<script>&\"'{{7*7}}</svg>"
PARTS = ["HY2131-AF1A", "HY2151", "HY2540", "LV51134T", "R5651T103CA", "DW01", "BQ29700"]


def tray_of(name, sockets=16, limited=True):
    bench, part = load_bench(locate("tray")), load_part(name, examples=True)
    for card in bench.cards:
        card.direct, card.own = card.direct[:sockets], card.own[:sockets]
        card.limited = card.limited[:sockets] if limited else []
    return Wiring(bench, part, tray_pins(part, load_plan(part, []).settings))


def counts(wiring):
    return {need.what: need.quantity for need in board_needs(wiring, wiring.tray)}


def poles(picture, kind):
    return [title for title in picture.groups if title.startswith(f"{kind}: ")]


def heights(element, tag, attribute):
    return [float(shape.get(attribute)) for shape in element.findall(f"{{*}}{tag}")]


@pytest.mark.parametrize("part", PARTS)
def test_each_pin_has_its_contacts_between_its_bus_line_and_its_leg(pictures_of, part):
    wiring = tray_of(part)
    tray, pictures = wiring.tray, pictures_of(wiring)
    picture = pictures["One socket"]
    assert "Load board and chip" not in pictures
    words = {element.text: float(element.get("y")) for element in picture.root.findall("{*}text")}
    legs = {title.split()[0]: group for title, group in picture.groups.items() if ":" not in title}
    for line, pin in wiring.lines.items():
        kind = "direct" if pin in tray.shared else "own"
        (contact,) = [t for t in poles(picture, kind) if t.split(",")[0] == f"{kind}: bus {line} to {pin}"]
        level = min(heights(picture.groups[contact], "circle", "cy"))
        assert words[f"bus {line}"] == heights(legs[pin], "text", "y")[-1] == pytest.approx(level, abs=5)
    limited = {
        pin
        for line, pin in wiring.lines.items()
        if f"limited: bus {line} to {pin}, through a current limiter" in picture.groups
    }
    assert limited == tray.shared - {wiring.part.ground}
    for kind in ("direct", "limited", "own"):
        assert any(
            what.startswith(f"{kind} relay, {len(poles(picture, kind))} pole") for what in counts(wiring)
        )
    for name, component in wiring.part.board.items():
        ends = heights(picture.group(f"{name} {component.value}"), "circle", "cy")[:2]
        assert ends == pytest.approx(
            [heights(legs[pin], "text", "y")[-1] for pin in component.between], abs=5
        )


def test_two_outputs_share_their_lines_with_the_socket_eight_further_on(pictures_of):
    wiring = tray_of("DW01")
    picture = pictures_of(wiring)["One socket"]
    assert {"limited: scope D0 to OC", "limited: scope D8 to OD"} <= set(picture.groups)
    assert picture.words_of("buffer of scope D8") == ["×1", "5 MΩ", "5 MΩ", "tap0", "from socket 9"]
    table = socket_table(wiring.tray)
    assert table.headings[3:] == ["Line of OC", "Line of OD"]
    assert table.rows[10] == [*(f"switch4 slot {slot} relay 10" for slot in (1, 2, 3)), "D1", "D9"]
    assert counts(wiring)["digital line input"] == 16


def test_a_small_tray_needs_fewer_parts(pictures_of):
    wiring = tray_of("BQ29700", sockets=3)
    assert counts(wiring) == {
        "socket": 3,
        "direct relay, 3 poles": 3,
        "limited relay, 5 poles": 3,
        "own relay, 2 poles": 3,
        "current limiter": 6,
        "digital line input": 6,
        "capacitor 10 nF": 3,
        "coil supply": 1,
    }
    assert not any(words.startswith("from") for words in pictures_of(wiring)["One socket"].words)


def test_without_limited_relays_there_is_no_limiter_and_no_line(pictures_of):
    wiring = tray_of("HY2131-AF1A", limited=False)
    assert not re.search("limit|scope", " ".join(pictures_of(wiring)["One socket"].groups))
    assert list(counts(wiring)) == [
        "socket",
        "direct relay, 5 poles",
        "own relay, 1 pole",
        "capacitor 10 nF",
        "coil supply",
    ]
    assert socket_table(wiring.tray).headings == ["direct coil", "own coil"]


def test_the_cards_work_coils_and_never_join_a_component_to_the_bus(pictures_of):
    wiring = tray_of("HY2540")
    pictures = pictures_of(wiring)
    for card, relay, coil in [
        ("switch3 slot 3", "switch3 relay 311", "RCOP coils of all sockets"),
        ("switch4 slot 2", "switch4 relay 216", "limited coil of socket 16"),
    ]:
        assert pictures[card].words_of(f"{relay} ")[1:3] == ["coil supply +", coil]
    nets = {row.name: row.terminals for row in net_rows(wiring)}
    assert nets["DOP, L8"] == [
        "the bus line for DOP (pin 3)",
        "switch1 slot 2 column 1",
        "switch2 slot 2 column 1",
    ]
    assert "scope pod grounds" in nets["tap0"]
    assert len(nets["coil supply +"]) == 1 + 4


def test_a_fixed_wire_ends_on_the_bus_and_not_on_a_chip(pictures_of):
    bench = load_bench(locate("tray"))
    bench.cards, bench.wires = bench.cards[-3:], [("tap0", "VSS"), ("tap1", "L1")]
    pictures = pictures_of(Wiring(bench, load_part("HY2131-AF1A")))
    assert pictures["Instruments"].rails_of("smu1 channel 1") == ["VC3", "VSS"]
    assert "HY2131-AF1A" not in pictures["Instruments"].words
    assert {"bus VSS", "bus L1"} <= set(pictures["One socket"].words)


def test_each_site_has_its_tray(tmp_path):
    bench, page = str(tmp_path / "two.toml"), tmp_path / "two.html"
    assert main(["bench", "tray", "--sites", "2", "-o", bench]) == 0
    assert main(["check", "HY2131-AF1A", "--bench", bench, "--offline", "--diagram", str(page)]) == 0
    _, first, second = page.read_text(encoding="utf-8").split("<article")
    assert "<td>switch4 slot 3 relay 16</td><td>D15</td>" in first
    assert "<td>site2_switch4 slot 3 relay 16</td><td>D15</td>" in second
    assert "site2_scope D0" in second


def test_names_stay_text(pictures_of):
    bench = load_bench(locate("tray"))
    switch = HOSTILE + "4"
    instruments = bench.instruments | {
        HOSTILE: bench.instruments["scope"],
        switch: bench.instruments["switch4"],
    }
    bench.cards[-1].switch = switch
    bench = structs.replace(bench, instruments=instruments, scope=HOSTILE)
    part = replace(load_part("HY2131-AF1A"), name=HOSTILE, package=HOSTILE)
    wiring = Wiring(bench, part, TrayPins(TrayPins.at_least(part).shared, ("COUT",)))
    assert "<script" not in wired_page([wiring], HOSTILE)
    assert {f"{HOSTILE} D0", f"{switch} slot 3"} <= set(pictures_of(wiring)["One socket"].words)


def test_the_manuals_picture_is_up_to_date():
    """To renew it, write what `socket_diagram` gives here to that file."""
    wiring = tray_of("HY2131-AF1A")
    saved = Path(__file__).parents[3] / "docs/tray.svg"
    assert saved.read_text(encoding="utf-8").strip() == socket_diagram(wiring, wiring.tray)
