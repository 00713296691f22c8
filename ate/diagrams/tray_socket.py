"""The schematic of one socket of a tray: from the bus and the scope, through its relays, to the chip."""

from ate.bench.terminals import tap_net
from ate.bench.tray import LIMITER_AMPS, LINE_GAIN, LINE_OHMS, TrayWiring
from ate.bench.tray_listing import line_name, socket_relays
from ate.bench.wiring import Wiring
from ate.diagrams import svg
from ate.diagrams.ladder import LEG, STEM, chip, chip_width, hung
from ate.diagrams.layout import Placement, pin_order, place
from ate.diagrams.nets import bus_line, relay_name
from ate.diagrams.svg import BLUE, GREY, INK, SMALL, WASH, WHITE, width_of
from ate.diagrams.symbols import OVERHANG
from ate.diagrams.wired import load_board

SOCKET = 1  # the one that is drawn
_MARGIN = 8
_PAD = 12
_HEADING = 112  # above the first pin, for the captions and the coils
_COIL_Y = 78
_PITCH = 28  # from the lowest wire of one pin to the next pin
_BRANCH = 22  # from a pin's wire down to its second branch
_LINE_DROP = 34  # from a watched output down to its digital line
_DIVIDER = 46  # what a line's lower resistor and its ground take below the line
_LINE_INPUT = 150  # the width of a line's buffer and resistors
_COLUMN = 84  # the least pitch of the relays
_LIMITER = 46  # its width
_CONTACT = 12  # half of its length
_LIMITER_NAME = f"±{LIMITER_AMPS * 1e3:g} mA"


def socket_diagram(wiring: Wiring, tray: TrayWiring) -> str:
    return _Schematic(wiring, tray).draw()


class _Schematic:
    """Each pin has a row, and each relay a column with its coil on top. Every relay is drawn at rest."""

    def __init__(self, wiring: Wiring, tray: TrayWiring) -> None:
        self._wiring, self._tray, self._part = wiring, tray, wiring.part
        pins = pin_order(wiring.part)
        shared = [pin for pin in pins if pin in tray.shared]
        unwatched = [pin for pin in pins if pin in tray.own_pins and pin not in tray.watched]
        self._pins = [*shared, *unwatched, *tray.watched]
        self._placed = place(self._pins, load_board(wiring))
        self._levels = self._level_of_each_pin(self._placed)

        self._flags = {pin: f"bus {bus_line(wiring, pin)}" for pin in pins}
        self._line_flags = {
            pin: f"{wiring.bench.scope} {line_name(tray, SOCKET, pin)}" for pin in tray.watched
        }
        names = [*self._flags.values(), *self._line_flags.values()]
        self._flags_right = _MARGIN + max(map(width_of, names)) + _PAD
        self._border = self._flags_right + (_LINE_INPUT if tray.watched else 3 * _PAD)

        self._coils = {kind: relay_name(relays[SOCKET]) for kind, relays in socket_relays(tray).items()}
        pitch = max(_COLUMN, *(width_of(_two_lines(name)[0], SMALL) + _PAD for name in self._coils.values()))
        self._columns = {kind: self._border + pitch * (n + 0.5) for n, kind in enumerate(self._coils)}
        components = max((depth for _, _, depth in self._placed), default=0)
        self._rails_end = self._border + pitch * len(self._coils) + OVERHANG + components
        self._chip_left = self._rails_end + LEG

    def draw(self) -> str:
        last = self._pins[-1]
        bottom = self._levels[last] + self._room_below(last) + _PITCH
        shapes = self._captions(bottom)
        for kind in self._coils:
            shapes.append(self._coil(kind))
        for pin in self._pins:
            if pin in self._tray.shared:
                shapes += self._shared_pin(pin)
            elif pin in self._tray.watched:
                shapes += self._watched_pin(pin)
            else:
                shapes += self._through(pin, "own")
        for symbol, gap, depth in self._placed:
            shapes.append(hung(symbol, self._rails_end - depth, self._pins[gap], self._levels))
        shapes += chip(self._part, self._chip_left, self._levels)
        width = self._chip_left + chip_width(self._part, self._pins) + _MARGIN
        return svg.picture("One socket", width, bottom, shapes)

    def _room_below(self, pin: str) -> float:
        if pin in self._tray.watched:
            return _LINE_DROP + _DIVIDER - _PAD
        return _BRANCH if pin in self._tray.shared and self._tray.limited else 0

    def _level_of_each_pin(self, placed: list[Placement]) -> dict[str, float]:
        levels = {self._pins[0]: float(_HEADING)}
        for gap, (above, pin) in enumerate(zip(self._pins, self._pins[1:], strict=False), 1):
            components = [symbol.height + 2 * STEM for symbol, where, _ in placed if where == gap]
            levels[pin] = levels[above] + max([self._room_below(above) + _PITCH, *components])
        return levels

    def _captions(self, bottom: float) -> list[str]:
        y = _MARGIN + 4
        return [
            svg.line((self._border, 0), (self._border, bottom), stroke=svg.RULE, width=1),
            svg.text(self._border - _MARGIN, y, "Once per tray", fill=GREY, text_anchor="end"),
            svg.text(self._border + _MARGIN, y, f"Once per socket. This is socket {SOCKET}.", fill=GREY),
        ]

    def _coil(self, kind: str) -> str:
        """With the dashed link that runs down through all its contacts."""
        x = self._columns[kind]
        card, relay = _two_lines(self._coils[kind])
        shapes = [
            svg.text(x, _COIL_Y - 43, kind, font_weight="bold", text_anchor="middle"),
            svg.text(x, _COIL_Y - 29, card, SMALL, GREY, text_anchor="middle"),
            svg.text(x, _COIL_Y - 17, relay, SMALL, GREY, text_anchor="middle"),
            svg.line((x, _COIL_Y), (x, self._lowest_contact(kind)), stroke=GREY, width=1, dashed=True),
            svg.box(x - 16, _COIL_Y - 8, 32, 16, WASH, stroke_width=svg.WIRE),
            svg.text(x, _COIL_Y, "coil", SMALL, text_anchor="middle"),
        ]
        return svg.group(f"{kind} coil: worked by {self._coils[kind]}", shapes)

    def _lowest_contact(self, kind: str) -> float:
        tray, levels = self._tray, self._levels
        if kind == "own":
            ys = [levels[pin] + (_BRANCH / 2 if pin in tray.watched else 0) for pin in tray.own_pins]
        elif kind == "direct":
            ys = [levels[pin] for pin in tray.shared]
        else:
            ys = [levels[pin] + _BRANCH for pin in tray.shared]
            ys += [levels[pin] + _LINE_DROP for pin in tray.watched]
        return max(ys, default=_COIL_Y) - 4  # where the blade is

    def _through(self, pin: str, kind: str) -> list[str]:
        """From the bus to the pin, through one contact."""
        y = self._levels[pin]
        contact = _contact(self._flags_right, self._columns[kind], self._rails_end, y)
        return [self._flag(y, self._flags[pin]), svg.group(f"{kind}: {self._flags[pin]} to {pin}", contact)]

    def _shared_pin(self, pin: str) -> list[str]:
        shapes = self._through(pin, "direct")
        if not self._tray.limited:
            return shapes
        x, y = self._columns["limited"], self._levels[pin]
        limiter_left = x + _CONTACT + _MARGIN
        left, right, low = self._border + _PAD, limiter_left + _LIMITER + _MARGIN, y + _BRANCH
        branch = [
            *(svg.line((end, y), (end, low)) for end in (left, right)),
            *(svg.dot(end, y) for end in (left, right)),
            *_contact(left, x, right, low),
        ]
        title = f"limited: {self._flags[pin]} to {pin}"
        if pin != self._part.ground:
            title += ", through a current limiter"
            branch += [
                svg.box(limiter_left, low - 8, _LIMITER, 16, WASH, rx=3),
                svg.text(limiter_left + _LIMITER / 2, low, _LIMITER_NAME, SMALL, text_anchor="middle"),
            ]
        return [*shapes, svg.group(title, branch)]

    def _watched_pin(self, pin: str) -> list[str]:
        """At rest the changeover has the pin on NC, which leads on to the digital line."""
        x, y = self._columns["own"], self._levels[pin]
        left, right, low = x - _CONTACT, x + _CONTACT, y + _LINE_DROP
        closed = y + _BRANCH - 6
        bend = left - 2 * _PAD
        changeover = [
            svg.line((self._flags_right, y), (left, y)),
            svg.line((right, y), (self._rails_end, y)),
            svg.line((right, y), (left, closed), (bend, closed), (bend, low)),
            *(_contact_point(*point) for point in ((left, y), (right, y), (left, closed))),
            svg.text(left - 3, y - 8, "NO", SMALL, GREY, text_anchor="end"),
            svg.text(left - 3, closed + 10, "NC", SMALL, GREY, text_anchor="end"),
            svg.text(right, y - 8, "COM", SMALL, GREY),
        ]
        line = self._line_flags[pin]
        return [
            self._flag(y, self._flags[pin]),
            svg.group(f"own: {self._flags[pin]} to {pin}, which it takes off {line}", changeover),
            svg.group(
                f"limited: {line} to {pin}", _contact(self._border, self._columns["limited"], bend, low)
            ),
            svg.group(f"buffer of {line}", self._line_input(pin, low)),
            self._flag(low, line, BLUE),
        ]

    def _line_input(self, pin: str, y: float) -> list[str]:
        """From right to left: where other sockets join, the divider, and the buffer."""
        tip = self._flags_right + _PAD
        base, middle, resistor, joint = tip + 28, tip + 44, tip + 66, self._border - 2 * _PAD
        upper, lower = (f"{LINE_OHMS * share / 1e6:g} MΩ" for share in (1 - LINE_GAIN, LINE_GAIN))
        ground = y + _DIVIDER - 6
        shapes = [
            svg.line((self._flags_right, y), (tip, y), (base, y - 14), (base, y + 14), (tip, y)),
            svg.text(base - 2, y, "×1", SMALL, text_anchor="end"),
            svg.line((base, y), (self._border, y)),
            svg.box(resistor, y - 5, 24, 10, stroke_width=svg.WIRE),
            svg.text(resistor + 12, y - 13, upper, SMALL, text_anchor="middle"),
            svg.dot(middle, y),
            svg.line((middle, y), (middle, ground)),
            svg.box(middle - 5, y + 9, 10, 24, stroke_width=svg.WIRE),
            svg.text(middle + 9, y + 21, lower, SMALL),
            svg.line((middle - 8, ground), (middle + 8, ground), width=2.2),
            svg.text(middle - _PAD, ground, tap_net(0), SMALL, font_weight="bold", text_anchor="end"),
        ]
        tray = self._tray
        others = [n for n in tray.sockets if n != SOCKET and tray.line(n, pin) == tray.line(SOCKET, pin)]
        if others:
            words = f"socket {others[0]}" if len(others) == 1 else f"{len(others)} sockets"
            shapes += [
                svg.dot(joint, y),
                svg.line((joint, y), (joint, ground - _MARGIN)),
                svg.text(self._border - 3, ground, f"from {words}", SMALL, GREY, text_anchor="end"),
            ]
        return shapes

    def _flag(self, y: float, name: str, colour: str = INK) -> str:
        outline = svg.box(_MARGIN, y - 9, self._flags_right - _MARGIN, 18, rx=2, stroke=colour)
        return outline + svg.text(_MARGIN + _PAD / 2, y, name, fill=colour, font_weight="bold")


def _two_lines(relay: str) -> tuple[str, str]:
    """The card, and the relay on it."""
    card, _, number = relay.rpartition(" relay ")
    return card, f"relay {number}"


def _contact(left: float, x: float, right: float, y: float) -> list[str]:
    """An open contact at `x`, in a wire from `left` to `right`."""
    return [
        svg.line((left, y), (x - _CONTACT, y)),
        svg.line((right, y), (x + _CONTACT, y), (x - _CONTACT, y - 9)),
        _contact_point(x - _CONTACT, y),
        _contact_point(x + _CONTACT, y),
    ]


def _contact_point(x: float, y: float) -> str:
    return svg.dot(x, y, WHITE, 2.2, INK)
