"""SVG drawings of one parameter over many chips."""

import numpy as np
from markupsafe import Markup

from reports.analysis.samples import Distribution
from reports.html.svg import BOTTOM, INK, LEFT, RED, RIGHT, TOP, WIDTH, PlotAxis, drawing, frame

_BARS = 48
_FEWEST_FOR_ALL_BARS = 101  # chips; fewer get half as many bars
_NEAR = 0.3  # of the scale: failures this far beyond it are still drawn
_PADDING = 0.02  # of the scale, at either end
_BLUE = "#4f83bf"
_HEADROOM = 12  # for the names of the limits
_HEIGHT = BOTTOM + 34


def _limits(chips: Distribution) -> dict[str, float]:
    return {name: at for name, at in (("min", chips.low), ("max", chips.high)) if at is not None}


def _span(chips: Distribution) -> list[float]:
    """The limits and the values, but for failures so far out that they would squeeze the rest into one bar."""
    usual = [*_limits(chips).values(), *chips.values[~chips.failed], np.median(chips.values)]
    least, most = min(usual), max(usual)
    room = _NEAR * (most - least)
    near = chips.values[(chips.values >= least - room) & (chips.values <= most + room)]
    least, most = min(least, near.min(initial=least)), max(most, near.max(initial=most))
    room = _PADDING * (most - least)
    return [float(least - room), float(most + room)]


def histogram(chips: Distribution, name: str) -> Markup:
    """Failures are red, and a single one still shows. Those off the scale are counted at its ends."""
    x = PlotAxis(_span(chips), name, chips.unit, LEFT, RIGHT, most=7)
    bar_count = _BARS if len(chips.values) >= _FEWEST_FOR_ALL_BARS else _BARS // 2
    edges = np.linspace(x.ticks[0], x.ticks[-1], bar_count + 1)
    passed, failed = (
        np.histogram(chips.values[chosen], edges)[0] for chosen in (~chips.failed, chips.failed)
    )
    y = PlotAxis([0, max(5, (passed + failed).max())], "Chips", "", BOTTOM, TOP + _HEADROOM)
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
    for label, limit in _limits(chips).items():
        parts.append(f'<path d="M{x(limit)} {TOP + 4}V{BOTTOM}" stroke="{INK}" stroke-width="1.4"/>')
        parts.append(f'<text x="{x(limit)}" y="{TOP + 1}" text-anchor="middle">{label}</text>')
    style = f'y="{BOTTOM - 10}" fill="{RED}" font-weight="700" stroke="#fff" stroke-width="3" paint-order="stroke"'
    if below := int((chips.values < edges[0]).sum()):
        parts.append(f'<text x="{LEFT + 1}" {style}>←{below}</text>')
    if above := int((chips.values > edges[-1]).sum()):
        parts.append(f'<text x="{WIDTH - 2}" text-anchor="end" {style}>{above}→</text>')
    return drawing(WIDTH, _HEIGHT, f"Histogram of {name}", parts)


def trend(chips: Distribution, blocks: list[tuple[float, ...]], name: str) -> Markup:
    """A line through the blocks' medians, in a band between two percentiles. Limits show if they are near."""
    if not blocks:
        return Markup()
    places, lows, medians, highs = zip(*blocks, strict=True)
    x = PlotAxis([0, len(chips.values)], "Chips in the order tested", "", LEFT, RIGHT)
    y = PlotAxis([*lows, *highs], name, chips.unit, BOTTOM, TOP + _HEADROOM)

    def line(values: tuple[float, ...]) -> list[str]:
        return [f"{x(place)} {y(value)}" for place, value in zip(places, values, strict=True)]

    parts = [
        frame(x, y),
        f'<path d="M{"L".join(line(lows) + line(highs)[::-1])}z" fill="{_BLUE}" opacity=".25"/>',
        f'<path d="M{"L".join(line(medians))}" fill="none" stroke="#1f5fa8" stroke-width="1.4"/>',
    ]
    for label, limit in _limits(chips).items():
        if y.ticks[0] <= limit <= y.ticks[-1]:
            parts.append(f'<path d="M{LEFT} {y(limit)}H{RIGHT}" stroke="{INK}" stroke-width="1.4"/>')
            parts.append(f'<text x="{RIGHT}" y="{y(limit) - 3:g}" text-anchor="end">{label}</text>')
    return drawing(WIDTH, _HEIGHT, f"Trend of {name}", parts)
