"""SVG drawings of one parameter over many chips."""

import numpy as np
from markupsafe import Markup

from reports.analysis.samples import Column
from reports.html.svg import BOTTOM, INK, LEFT, RED, RIGHT, TOP, WIDTH, Axis, drawing, frame

_BARS = 48
_BLUE = "#4f83bf"
_HEADROOM = 12  # for the names of the limits
_HEIGHT = BOTTOM + 34


def _limits(column: Column) -> dict[str, float]:
    return {name: at for name, at in (("min", column.low), ("max", column.high)) if at is not None}


def _span(column: Column) -> list[float]:
    """The limits and the values, but for failures so far out that they would squeeze the rest into one bar."""
    usual = [*_limits(column).values(), *column.values[~column.failed], np.median(column.values)]
    least, most = min(usual), max(usual)
    room = 0.3 * (most - least)
    near = column.values[(column.values >= least - room) & (column.values <= most + room)]
    least, most = min(least, near.min(initial=least)), max(most, near.max(initial=most))
    room = 0.02 * (most - least)
    return [float(least - room), float(most + room)]


def histogram(column: Column, name: str) -> Markup:
    """Failures are red, and a single one still shows. Those off the scale are counted at its ends."""
    x = Axis(_span(column), name, column.unit, LEFT, RIGHT, most=7)
    edges = np.linspace(x.ticks[0], x.ticks[-1], (_BARS if len(column.values) > 100 else _BARS // 2) + 1)
    passed, failed = (np.histogram(column.values[each], edges)[0] for each in (~column.failed, column.failed))
    y = Axis([0, max(5, (passed + failed).max())], "Values", "", BOTTOM, TOP + _HEADROOM)
    parts = [frame(x, y)]
    floors = np.zeros(len(passed))
    for counts, colour, least in ((passed, _BLUE, 1.5), (failed, RED, 4.0)):
        bars = []
        for at in np.flatnonzero(counts):
            left, width = x(edges[at]), x(edges[at + 1]) - x(edges[at]) - 0.6
            height = max(least, BOTTOM - y(counts[at]))
            bars.append(f"M{left} {BOTTOM - floors[at]:g}v-{height:.1f}h{width:.1f}v{height:.1f}z")
            floors[at] += height
        parts.append(f'<path d="{"".join(bars)}" fill="{colour}"/>')
    for label, limit in _limits(column).items():
        parts.append(f'<path d="M{x(limit)} {TOP + 4}V{BOTTOM}" stroke="{INK}" stroke-width="1.4"/>')
        parts.append(f'<text x="{x(limit)}" y="{TOP + 1}" text-anchor="middle">{label}</text>')
    style = f'y="{BOTTOM - 10}" fill="{RED}" font-weight="700" stroke="#fff" stroke-width="3" paint-order="stroke"'
    if below := int((column.values < edges[0]).sum()):
        parts.append(f'<text x="{LEFT + 1}" {style}>←{below}</text>')
    if above := int((column.values > edges[-1]).sum()):
        parts.append(f'<text x="{WIDTH - 2}" text-anchor="end" {style}>{above}→</text>')
    return drawing(WIDTH, _HEIGHT, f"Histogram of {name}", parts)


def trend(column: Column, blocks: list[tuple[float, ...]], name: str) -> Markup:
    """A line through the blocks' medians, in a band between two percentiles. Limits show if they are near."""
    if not blocks:
        return Markup()
    places, lows, medians, highs = zip(*blocks, strict=True)
    x = Axis([0, len(column.values)], "Values in the order tested", "", LEFT, RIGHT)
    y = Axis([*lows, *highs], name, column.unit, BOTTOM, TOP + _HEADROOM)

    def line(values: tuple[float, ...]) -> list[str]:
        return [f"{x(place)} {y(value)}" for place, value in zip(places, values, strict=True)]

    parts = [
        frame(x, y),
        f'<path d="M{"L".join(line(lows) + line(highs)[::-1])}z" fill="{_BLUE}" opacity=".25"/>',
        f'<path d="M{"L".join(line(medians))}" fill="none" stroke="#1f5fa8" stroke-width="1.4"/>',
    ]
    for label, limit in _limits(column).items():
        if y.ticks[0] <= limit <= y.ticks[-1]:
            parts.append(f'<path d="M{LEFT} {y(limit)}H{RIGHT}" stroke="{INK}" stroke-width="1.4"/>')
            parts.append(f'<text x="{RIGHT}" y="{y(limit) - 3:g}" text-anchor="end">{label}</text>')
    return drawing(WIDTH, _HEIGHT, f"Trend of {name}", parts)
