import re
from dataclasses import replace
from html import unescape

import pytest

from ate.bench.file import BenchFile, Card, Instrument, load_bench, locate
from ate.bench.listing import wiring_list
from ate.bench.sites import with_sites
from ate.bench.wiring import Wiring
from ate.diagrams.nets import net_rows
from ate.diagrams.page import wired_page
from ate.parts import load_part

HOSTILE = "<script>&\"'{{7*7}}</svg>"
PARTS = ["HY2131-AF1A", "HY2151", "HY2540", "LV51134T", "R5651T103CA"]


def wiring_of(bench, part):
    return Wiring(load_bench(locate(bench)), load_part(part, examples=True))


def test_fixed_wiring_is_drawn_from_each_terminal_to_its_pin(pictures_of):
    (picture,) = pictures_of(wiring_of("minimal", "HY2131-AF1A")).values()
    expected = {
        "smu1 channel 1: HI on VC3": ["VC3", "VSS"],
        "smu1 channel 2: HI on VC2": ["VC2", "VC3"],
        "smu2 channel 1: HI on VC1": ["VC1", "VC2"],
        "smu2 channel 2: HI on VDD": ["VDD", "VC1"],
        "smu3 channel 1: HI on COUT": ["VSS", "COUT"],
        "scope channel 1": ["VC1"],
        "scope channel 2": ["COUT"],
        "scope ground clips": ["VSS"],
    }
    assert {name: picture.rails_of(name) for name in expected} == expected
    assert {"TSOT-23-6", "b2902, cell 3", "aux1.lo, scope.1, tap3"} <= set(picture.words)
    assert picture.crossings() == 0


@pytest.mark.parametrize(("bench", "part"), [*(("keysight", part) for part in PARTS), ("keithley", "HY2540")])
def test_each_source_relay_pin_and_component_is_drawn(pictures_of, bench, part):
    wiring = wiring_of(bench, part)
    pictures = pictures_of(wiring)
    for role, (name, channel) in wiring.bench.sources().items():
        title = f"{name} channel {channel}:" if len(wiring.bench.driver(name).specs) > 1 else f"{name}:"
        assert pictures["Instruments"].rails_of(title) == [role.hi, role.lo]
    for card in wiring.bench.cards:
        for (switch, relay), ends in card.relays():
            picture = pictures[f"{switch} slot {card.slot}"]
            shown = " ".join(picture.words_of(f"{switch} relay {relay} "))
            assert str(relay) in shown
            assert card.rows or all(end in shown for end in ends)
    board = pictures["Load board and chip"]
    for name, pin in wiring.part.pins.items():
        assert board.words_of(f"{name} (pin") == [pin.number, name]
    for name, component in wiring.part.board.items():
        _, relay = wiring.board[name]
        assert sorted(board.rails_of(f"{name} ")) == sorted(component.between)
        assert board.words_of(f"{name} ") == [
            f"{name} {component.value}",
            f"switch3 slot 3 relay {relay - 300}",
        ]
        first, second = component.between
        on_card = pictures["switch3 slot 3"].words_of(f"switch3 relay {relay} ")
        assert on_card[1:3] == [second, f"{name} {component.value}, then {first}"]


def test_a_matrix_relay_stands_where_its_row_meets_its_column(pictures_of):
    picture = pictures_of(wiring_of("keysight", "R5651T103CA"))["switch1 slot 2"]
    place = {element.text: element.attrib for element in picture.root.iter() if element.tag.endswith("text")}
    assert place["235"]["x"] == place["L12"]["x"] == place["SEL"]["x"] == place["5"]["x"]
    assert float(place["235"]["y"]) == pytest.approx(float(place["aux3.hi"]["y"]), abs=1)


def test_the_nets_hold_each_terminal_once():
    wiring = wiring_of("keysight", "HY2540")
    nets = {row.name: row.terminals for row in net_rows(wiring)}
    assert nets["tap1"] == [
        "smu1 channel 2 LO",
        "smu1 channel 1 HI",
        "switch3 slot 1 column 2",
        "switch3 slot 3 relay 1 COM",
    ]
    assert nets["DOP, L8"] == [
        "DOP (pin 3)",
        "switch1 slot 2 column 1",
        "switch2 slot 2 column 1",
        "one end of CGATE",
    ]
    assert nets["CGATE"] == ["other end of CGATE", "switch3 slot 3 relay 15 NO"]
    assert "switch3 slot 3 relay 15 COM" in nets["VSS, L0"]
    on_cards = [terminal for terminals in nets.values() for terminal in terminals if "slot" in terminal]
    card_terminals = sum(
        len(card.rows) + len(card.columns) + 2 * len(card.pairs) for card in wiring.bench.cards
    )
    assert len(set(on_cards)) == len(on_cards) == card_terminals + 2 * len(wiring.board)


def test_components_without_a_relay_are_soldered_in_or_left_out(pictures_of):
    bench = load_bench(locate("keysight"))
    bench.cards, bench.wires = [], [(f"tap{n}", f"L{n}") for n in range(5)]
    (picture,) = pictures_of(Wiring(bench, load_part("HY2540", examples=True))).values()
    assert picture.words_of("RCOP") == ["RCOP 1.0 MΩ", "soldered in"]
    assert picture.words_of("CGATE") == ["CGATE 2.0 nF", "left out"]
    assert picture.rails_of("smu1 channel 1") == ["VC4", "VSS"]
    assert "b2902, unused" in picture.words_of("smu3 channel 1")


def test_each_site_has_its_wiring_list_as_a_checklist():
    bench = with_sites(load_bench(locate("keysight")), 2, copy=True, share_meter=True)
    wirings = [Wiring(site, load_part("HY2131-AF1A")) for site in bench.by_site()]
    _, *sites = wired_page(wirings, "mine").split("<article")
    for wiring, site in zip(wirings, sites, strict=True):
        items = map(unescape, re.findall('<input type="checkbox"><span>(.*?)</span>', site))
        assert set(wiring_list(wiring)) <= set(items)
        assert "<b>dmm</b> 34465a, shared," in site
    assert ["site2_smu1" in site for site in sites] == [False, True]


def test_names_stay_text_and_nothing_is_loaded(pictures_of):
    switch = HOSTILE + "2"
    bench = BenchFile(
        stack=[f"{HOSTILE}.{channel}" for channel in (1, 2, 3)],
        instruments={HOSTILE: Instrument("dp832", HOSTILE), switch: Instrument("daq970a", switch)},
        wires=[("tap0", "VSS")],
        cards=[Card(switch, 1, rows=["tap1"], columns=["VC3"]), Card(switch, 2, pairs=[("tap2", "L2")])],
    )
    wiring = Wiring(bench, replace(load_part("HY2131-AF1A"), name=HOSTILE, package=HOSTILE))
    assert not re.search(r"<script|src=|url\(|@import|href=\"[^#]", wired_page([wiring], HOSTILE))
    assert pictures_of(wiring)["Instruments"].rails_of(f"{HOSTILE} channel 1") == ["tap1", "VSS"]


@pytest.mark.parametrize(
    ("part", "unconnected"), list(zip(PARTS, [[], [], [8, 9], [], [17, 22]], strict=True))
)
def test_the_shipped_pin_numbers_fill_the_package(part, unconnected):
    numbers = sorted([int(pin.number) for pin in load_part(part, examples=True).pins.values()] + unconnected)
    assert numbers == list(range(1, len(numbers) + 1))
