"""SVG drawings of a parameter against a condition, and shmoo plots."""

from collections.abc import Callable
from statistics import median

from markupsafe import Markup

from reports import units
from reports.analysis.datasheet import Step
from reports.analysis.readings import Condition, Reading, grouped
from reports.html import svg
from reports.html.svg import BOTTOM, INK, LEFT, RED, RIGHT, TOP, WIDTH, Axis, finite
from reports.records import Result, Verdict, overall

_ALLOWED = "#e3f1e8"
_MOST_MARKERS = 15


def _frame(steps: list[Step], x: Axis, y: Axis) -> str:
    """With the allowed region. Steps that meet are joined, and one with no width is a short bar."""
    region, edges = [], ["", ""]
    before: Step | None = None
    for step in steps:
        start, end, low, high = step
        left, right = (x(start) - 6, x(end) + 6) if start == end else (x(start), x(end))
        top, bottom = TOP if high is None else y(high), BOTTOM if low is None else y(low)
        if (low, high) != (None, None):
            region.append(f"M{left:g} {top}H{right:g}V{bottom}H{left:g}z")
        for side, limit in enumerate((low, high)):
            if limit is not None:
                joined = before and before[1] == start != end and before[2 + side] is not None
                edges[side] += f"{'L' if joined else 'M'}{left:g} {y(limit)}H{right:g}"
        before = step
    return (
        f'<path d="{"".join(region)}" fill="{_ALLOWED}"/>{svg.frame(x, y)}'
        f'<path d="{"".join(edges)}" fill="none" stroke="{INK}" stroke-width="1.4"/>'
    )


def curve(
    first: Result,
    along: tuple[str, str],
    place: Callable[[Reading], float],
    series: dict[str, list[Reading]],
    steps: list[Step],
    limits_name: str = "limits",
    ticks: list[float] | None = None,
) -> Markup:
    """Medians with whiskers from the lowest reading to the highest. Every reading must have a value."""
    every = [each for own in series.values() for each in own]
    xs = [*map(place, every), *(edge for step in steps for edge in step[:2])]
    bounds = finite(limit for step in steps for limit in step[2:])
    ys = [*(value for each in every for value in each.values), *bounds]
    room = 0.03 * (max(ys) - min(ys))
    x = Axis(xs, *along, LEFT, RIGHT, most=8, marks=ticks)
    least = min(ys) - room if min(ys) < 0 else max(0.0, min(ys) - room)
    y = Axis([least, max(ys) + room], first.parameter, first.unit, BOTTOM, TOP, most=7)
    parts, legend, crosses = [_frame(steps, x, y)], svg.Legend(), set()
    for index, (name, own) in enumerate(series.items()):
        aside = (7 if ticks else 2.5) * (
            index - (len(series) - 1) / 2
        )  # so that whiskers do not hide each other
        line, whiskers = [], []
        for at, point in sorted(grouped(own, place).items()):
            left, values = round(x(at) + aside, 1), [value for each in point for value in each.values]
            line.append((left, y(median(each.value for each in point))))
            if len(values) > 1:
                whiskers.append(f"M{left} {y(min(values))}m-2 0h4m-2 0V{y(max(values))}m-2 0h4")
            if failed := [
                each for each in point if each.failed
            ]:  # the worst alone, or they would bury the curve
                crosses.add((left, y(min(failed, key=lambda each: each.margin or 0.0).value)))
        parts.append(f'<path d="{"".join(whiskers)}" fill="none" stroke="{svg.colour(index)}"/>')
        parts.append(svg.trace(line, False, index))
        if len(line) <= _MOST_MARKERS:
            parts.append(svg.trace(line, True, index))
        left, top = legend.add(name)
        parts += [
            svg.trace([(left, top), (left + 18, top)], False, index),
            svg.trace([(left + 9, top)], True, index),
        ]
    if bounds:
        left, top = legend.add(limits_name)
        parts.append(f'<path d="M{left} {top - 3}h18v8h-18z" fill="{_ALLOWED}"/>')
        parts.append(f'<path d="M{left} {top - 3}h18" stroke="{INK}" stroke-width="1.4"/>')
    if crosses:
        left, top = legend.add("worst failure")
        path = "".join(f"M{a} {b}m-3.5-3.5l7 7m0-7l-7 7" for a, b in [*sorted(crosses), (left + 9, top)])
        parts.append(f'<path d="{path}" stroke="{RED}" stroke-width="1.8"/>')
    return svg.drawing(WIDTH, legend.bottom, f"{first.parameter} against {along[0]}", parts + legend.labels)


# For each kind of point: its wash, and a mark that tells it without colour, drawn in a box of 6 by 6.
_KINDS = {
    "all pass": ("#cfe5d6", "m-3 0l2 2.5l4-5.5"),
    "some fail": ("#fbd98e", "m-3 3l6-6"),
    "all fail": ("#ee9f97", "m-3-3l6 6m0-6l-6 6"),
    "incomplete": ("#dde2e8", "m-3 0h6"),
    "no limit": ("#f4f6f9", "m0-3v1m0 1v4"),
}


def _kind(point: list[Reading]) -> tuple[str, float]:
    """And the share of its chips that pass. A chip passes only if all its readings there do."""
    chips = grouped(point, lambda each: each.chip).values()
    verdicts = [overall(verdict for each in own for verdict in each.verdicts) for own in chips]
    share = verdicts.count(Verdict.PASS) / len(verdicts)
    if Verdict.FAIL in verdicts:
        return "all fail" if set(verdicts) == {Verdict.FAIL} else "some fail", share
    if share < 1:
        return "incomplete", share
    informative = all(verdict == Verdict.INFO for each in point for verdict in each.verdicts)
    return "no limit" if informative else "all pass", share


def _labels(condition: Condition) -> tuple[list[str], str]:
    power, unit = units.prefix(max(map(abs, condition.values)), condition.unit)
    labels = [f"{value / 10.0**power:g}".replace("-", "−") for value in condition.values]
    return labels, f"{condition.name} ({unit})" if unit else condition.name


def shmoo(readings: list[Reading], across: Condition, up: Condition, name: str) -> Markup:
    """A box for each point, however the values are spaced. It gives the share that passes, where that fits."""
    width = (RIGHT - LEFT) / len(across.values)
    height = max(8.0, min(28.0, (BOTTOM - TOP) / len(up.values)))
    bottom = TOP + height * len(up.values)
    lefts = {value: LEFT + width * n for n, value in enumerate(across.values)}
    tops = {value: bottom - height * (n + 1) for n, value in enumerate(up.values)}
    boxes: dict[str, str] = {}
    marks, texts, legend = [], [], svg.Legend(bottom)
    points = grouped(readings, lambda each: (each.at[across.place], each.at[up.place]))
    for (a, b), point in points.items():
        kind, share = _kind(point)
        left, top = lefts[a], tops[b]
        box = f"M{left:.1f} {top:.1f}h{width:.1f}v{height:.1f}h-{width:.1f}z"
        boxes[kind] = boxes.get(kind, "") + box
        if kind == "some fail" and width >= 13 and height >= 10:
            number = min(99, max(round(100 * share), int(share > 0)))  # never rounded to all or to none
            text = f"{number}%" if width >= 26 else str(number)
            texts.append(svg.text(left + width / 2, top + height / 2 + 3.5, text))
        else:
            marks.append(f"M{left + width / 2:.1f} {top + height / 2:.1f}{_KINDS[kind][1]}")
    parts = []
    for kind, (wash, mark) in _KINDS.items():
        if kind in boxes:
            numbered = kind == "some fail" and texts
            left, top = legend.add("% of chips that pass" if numbered else kind)
            key = f"M{left} {top - 6}h18v12h-18z"
            parts.append(f'<path d="{boxes[kind]}{key}" fill="{wash}" stroke="#fff" stroke-width=".8"/>')
            if numbered:
                texts.append(svg.text(left + 9, top + 3.5, "n"))
            else:
                marks.append(f"M{left + 9} {top}{mark}")
    parts.append(f'<path d="{"".join(marks)}" fill="none" stroke="{INK}" stroke-width="1.1"/>')

    labels, title = _labels(across)
    stride = 1 + int((6 * max(map(len, labels)) + 4) / width)
    for label, left in list(zip(labels, lefts.values(), strict=True))[::stride]:
        texts.append(svg.text(left + width / 2, bottom + 14, label))
    texts.append(svg.text((LEFT + RIGHT) / 2, bottom + 29, title))
    labels, title = _labels(up)
    for label, top in list(zip(labels, tops.values(), strict=True))[:: 1 + int(10.9 / height)]:
        texts.append(svg.text(LEFT - 6, top + height / 2 + 3.5, label, "end"))
    texts.append(
        f'<g transform="translate(10 {(TOP + bottom) / 2:g}) rotate(-90)">{svg.text(0, 0, title)}</g>'
    )
    return svg.drawing(WIDTH, legend.bottom, f"Shmoo of {name}", parts + texts + legend.labels)
