"""The picture of a switch card, with the numbers by which the mainframe knows its relays."""

from ate.bench.file import Card
from ate.bench.tray_listing import COIL_PLUS
from ate.bench.wiring import Wiring
from ate.diagrams import svg
from ate.diagrams.nets import coils_of, pin_on
from ate.diagrams.svg import GREY, INK, SMALL, WHITE, width_of

_MARGIN, _PAD = 4, 8
_ROW, _COLUMN = 22, 36  # the least pitch of each
_HEADING = 48  # above a matrix, for each column's number, net and pin
_CONTACT = 104  # the length of a single relay, with the names of its terminals


def card_diagram(wiring: Wiring, card: Card) -> str:
    title = f"{card.switch} slot {card.slot}"
    return _matrix(wiring, card, title) if card.rows else _single_relays(wiring, card, title)


def _with_pin(wiring: Wiring, net: str) -> str:
    pin = pin_on(wiring, net)
    return f"{net} ({pin})" if pin and pin != net else net


def _matrix(wiring: Wiring, card: Card, title: str) -> str:
    rows = [_with_pin(wiring, net) for net in card.rows]
    pins = [pin if (pin := pin_on(wiring, net)) and pin != net else "" for net in card.columns]
    pitch = max([_COLUMN, *(width_of(name, SMALL) + _MARGIN for name in (*card.columns, *pins))])
    names_left = _MARGIN + width_of("row 4", SMALL) + _MARGIN
    left = names_left + max(map(width_of, rows)) + _MARGIN
    right, bottom = left + pitch * len(card.columns), _HEADING + _ROW * len(rows)
    xs = [left + pitch * (column + 0.5) for column in range(len(card.columns))]
    ys = [_HEADING + _ROW * (row + 0.5) for row in range(len(rows))]

    shapes = [svg.text(left, 8, "column", SMALL, GREY, text_anchor="end")]
    for number, (x, net, pin) in enumerate(zip(xs, card.columns, pins, strict=True), 1):
        shapes += [
            svg.text(x, 8, str(number), SMALL, GREY, text_anchor="middle"),
            svg.text(x, 22, net, font_weight="bold", text_anchor="middle"),
            svg.text(x, 36, pin, SMALL, text_anchor="middle"),
            svg.line((x, _HEADING - 4 if pin else _HEADING - 16), (x, bottom), stroke=GREY, width=1),
        ]
    for number, (y, name) in enumerate(zip(ys, rows, strict=True), 1):
        shapes += [
            svg.text(_MARGIN, y, f"row {number}", SMALL, GREY),
            svg.text(names_left, y, name, font_weight="bold"),
            svg.line((left, y), (right, y), stroke=GREY, width=1),
        ]
    crossings = [(x, y) for y in ys for x in xs]
    for (x, y), ((switch, relay), (row, column)) in zip(crossings, card.relays(), strict=False):
        crossing = [
            svg.box(x - 14, y - 8, 28, 16, rx=8, stroke=GREY),
            svg.text(x, y, str(relay), SMALL, text_anchor="middle"),
        ]
        shapes.append(svg.group(f"{switch} relay {relay} joins {row} to {column}", crossing))
    return svg.picture(title, right + _MARGIN, bottom + _MARGIN, shapes)


def _single_relays(wiring: Wiring, card: Card, title: str) -> str:
    ends = {
        number: (_with_pin(wiring, a), _with_pin(wiring, b)) for number, (a, b) in enumerate(card.pairs, 1)
    }
    switched = {relay: wiring.part.board[name] for name, relay in wiring.board.items()}
    coils = coils_of(wiring, wiring.tray) if wiring.tray else {}
    spare = []
    for number in card.coils():
        if coil := coils.get(card.relay(number)):
            ends[number] = COIL_PLUS, coil
        elif component := switched.get(card.relay(number)):
            first, second = component.between
            ends[number] = second, f"{component.name} {component.value}, then {first}"
        else:
            spare.append(str(number))
    footnote = f"Spare load board relays: {', '.join(spare)}" if spare else ""

    left = _MARGIN + width_of("relay 20 (320)", SMALL) + _PAD
    left += max((width_of(common) for common, _ in ends.values()), default=0) + _PAD
    right = left + _CONTACT
    shapes = []
    for row, (number, (common, normally_open)) in enumerate(ends.items()):
        y = _ROW * (row + 0.7)
        switch, relay = card.relay(number)
        words = [
            svg.text(_MARGIN, y, f"relay {number} ({relay})", SMALL, GREY),
            svg.text(left - _PAD, y, common, font_weight="bold", text_anchor="end"),
            svg.text(right + _PAD, y, normally_open, font_weight="bold"),
        ]
        joins = f"{switch} relay {relay} joins {common} to {normally_open}"
        shapes.append(svg.group(joins, words + _contact(left, y)))
    bottom = _ROW * (len(ends) + 0.7)
    shapes.append(svg.text(_MARGIN, bottom, footnote, SMALL, GREY))
    width = right + _PAD + max((width_of(words) for _, words in ends.values()), default=0)
    return svg.picture(title, max(width, width_of(footnote, SMALL)) + _MARGIN, bottom + _PAD, shapes)


def _contact(left: float, y: float) -> list[str]:
    hinge, rest, right = left + 0.4 * _CONTACT, left + 0.65 * _CONTACT, left + _CONTACT
    return [
        svg.line((left, y), (hinge, y), (rest, y - 9)),
        svg.line((rest, y), (right, y)),
        *(svg.dot(x, y, WHITE, 2.2, INK) for x in (hinge, rest)),
        svg.text(left, y - 7, "COM", SMALL, GREY),
        svg.text(right, y - 7, "NO", SMALL, GREY, text_anchor="end"),
    ]
