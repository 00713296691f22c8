"""Draws a ladder: the chip on the right, a rail from each pin, and symbols between the rails."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from ate.diagrams import svg
from ate.diagrams.layout import Placement, place, rail_order
from ate.diagrams.svg import GREY, LINE_HEIGHT, SMALL, width_of
from ate.diagrams.symbols import OVERHANG, ChannelSymbol, Symbol, wire
from ate.parts import Part

_MARGIN = 8
_PITCH = 24  # the least between two rails
STEM = 12  # the least between a symbol and a rail
LEG = 30  # a pin's length
_HEADING = 46  # above the first pin, for the chip's name and package
_PAD = 10


class RailNote(NamedTuple):
    """Words to the right of a rail."""

    words: str
    crossed: bool = False  # it is of something to take off


def ladder(
    title: str,
    part: Part,
    pins: Sequence[str],
    others: Sequence[str],
    symbols: Sequence[Symbol],
    notes: Mapping[str, Sequence[RailNote]],
) -> str:
    """An `<svg>` with a rail for each of `pins`, in that order, and for the `others`, which stop short of the chip."""
    channels = [symbol for symbol in symbols if isinstance(symbol, ChannelSymbol)]
    for channel in channels:
        channel.width = max(other.width for other in channels)
    order = rail_order(pins, others, symbols)
    placed = place(order, symbols)
    levels = _levels(order, pins, placed, notes)

    rails_end = _MARGIN + OVERHANG + max((depth for _, _, depth in placed), default=0)
    names_width = max((_name_width(rail) + _PAD for rail in others), default=0)
    chip_left = rails_end + names_width + (LEG if pins else 0)
    notes_left = chip_left + (chip_width(part, pins) + _PAD if pins else 0)

    shapes = []
    for rail, y in levels.items():
        depths = [depth for symbol, _, depth in placed if any(end.rail == rail for end in symbol.ends)]
        if depths:
            right = chip_left - LEG if rail in pins else rails_end
            shapes.append(svg.line((rails_end - max(depths), y), (right, y)))
        if rail not in pins:
            shapes.append(_rail_name(rails_end, y, rail))
        shapes += _notes(notes_left, y, notes.get(rail, []))
    for symbol, gap, depth in placed:
        shapes.append(hung(symbol, rails_end - depth, order[gap], levels))
    if pins:
        shapes += chip(part, chip_left, {pin: levels[pin] for pin in pins})

    notes_width = max((_note_width(note) for beside in notes.values() for note in beside), default=0)
    below = max(_PITCH, len(notes.get(order[-1], [])) * LINE_HEIGHT / 2 + _MARGIN)
    return svg.picture(title, notes_left + notes_width + _MARGIN, levels[order[-1]] + below, shapes)


def _levels(
    order: list[str], pins: Sequence[str], placed: list[Placement], notes: Mapping[str, Sequence[RailNote]]
) -> dict[str, float]:
    """Each rail's y. A gap is as high as what stands in it, and as the notes on either side of it."""
    heights: list[float] = []
    lines_above = 0
    for rail in order:
        lines = len(notes.get(rail, []))
        heights.append(max(_PITCH, (lines_above + lines) * LINE_HEIGHT / 2 + _MARGIN))
        lines_above = lines
    for symbol, gap, _ in placed:
        heights[gap] = max(heights[gap], symbol.height + 2 * STEM)
    if pins:
        heights[0] = max(heights[0], _HEADING + _MARGIN)
    return dict(zip(order, accumulate(heights), strict=True))


def hung(symbol: Symbol, x: float, rail_below: str, levels: dict[str, float]) -> str:
    """A symbol with its wires."""
    y = levels[rail_below] - STEM - symbol.height / 2
    shapes = []
    for end in symbol.ends:
        rail_y = levels[end.rail]
        edge = y + symbol.height / 2 if rail_y > y else y - symbol.height / 2
        shapes += wire(x, edge, rail_y, end)
        shapes.append(svg.dot(x, rail_y, end.colour, 6 if end.change else 4))
    upside_down = levels[symbol.ends[0].rail] > y
    return svg.group(symbol.title, shapes + symbol.draw(x, y, upside_down))


def _name_width(rail: str) -> float:
    return width_of(rail) + _PAD


def _rail_name(x: float, y: float, rail: str) -> str:
    width = _name_width(rail)
    words = svg.text(x + width / 2, y, rail, font_weight="bold", text_anchor="middle")
    return svg.box(x, y - 9, width, 18, rx=2) + words


def chip_width(part: Part, pins: Sequence[str]) -> float:
    return max(width_of(part.package, SMALL), *map(width_of, [part.name, *pins])) + 2 * _PAD


def chip(part: Part, left: float, levels: dict[str, float]) -> list[str]:
    top, bottom = min(levels.values()) - _HEADING, max(levels.values()) + LINE_HEIGHT
    shapes = [
        svg.box(left, top, chip_width(part, list(levels)), bottom - top, svg.WASH, rx=4, stroke_width=2.5),
        svg.text(left + _PAD, top + 13, part.name, font_weight="bold"),
        svg.text(left + _PAD, top + 27, part.package, SMALL, GREY),
    ]
    for pin, y in levels.items():
        number = part.pins[pin].number
        leg = [
            svg.box(left - LEG, y - 8, LEG, 16),
            svg.text(left - LEG / 2, y, number, text_anchor="middle"),
            svg.text(left + _PAD, y, pin, font_weight="bold"),
        ]
        shapes.append(svg.group(pin_name(part, pin), leg))
    return shapes


def pin_name(part: Part, pin: str) -> str:
    number = part.pins[pin].number
    return f"{pin} (pin {number})" if number else pin


def _note_width(note: RailNote) -> float:
    return width_of(note.words) + (LINE_HEIGHT if note.crossed else 0)


def _notes(x: float, rail_y: float, notes: Sequence[RailNote]) -> list[str]:
    shapes = []
    for number, note in enumerate(notes):
        y = rail_y + (number - (len(notes) - 1) / 2) * LINE_HEIGHT
        if note.crossed:
            shapes += [
                svg.line((x, y - tilt), (x + 10, y + tilt), stroke=svg.RED, width=3) for tilt in (5, -5)
            ]
            shapes.append(svg.text(x + LINE_HEIGHT, y, note.words, font_weight="bold"))
        else:
            shapes.append(svg.text(x, y, note.words, fill=GREY))
    return shapes
