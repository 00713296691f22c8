"""Shmoo plots: where in the plane of two conditions the chips pass."""

from collections.abc import Set
from typing import NamedTuple

from markupsafe import Markup

from reports import units
from reports.analysis.campaign import CampaignAxis, grouped
from reports.analysis.samples import Sample
from reports.analysis.tally import ChipId
from reports.html import svg
from reports.html.svg import BOTTOM, INK, LEFT, RIGHT, TOP, WIDTH
from reports.records import Unit, Verdict, overall

# In pixels.
_LOWEST_BOX, _HIGHEST_BOX = 8.0, 28.0
_NUMBER_WIDTH, _PERCENT_WIDTH, _NUMBER_HEIGHT = 13, 26, 10  # what "75" and "75%" need
_CHARACTER_WIDTH, _LABEL_GAP, _LABEL_HEIGHT = 6, 4, 10.9

# For each kind of point: its wash, and a mark that tells it without colour, drawn in a box of 6 by 6.
_KINDS = {
    "all pass": ("#cfe5d6", "m-3 0l2 2.5l4-5.5"),
    "some fail": ("#fbd98e", "m-3 3l6-6"),
    "all fail": ("#ee9f97", "m-3-3l6 6m0-6l-6 6"),
    "incomplete": ("#dde2e8", "m-3 0h6"),
    "no limit": ("#f4f6f9", "m0-3v1m0 1v4"),
}


class ShmooTest(NamedTuple):
    """The verdicts on one chip at one point."""

    chip: ChipId
    point: Sample | Unit
    verdicts: Set[Verdict]


def _kind(tests: list[ShmooTest]) -> tuple[str, float]:
    """The kind of a box, and the share of its chips that pass. A chip passes only if all its tests there do."""
    chips = grouped(tests, lambda test: test.chip).values()
    verdicts = [overall(verdict for test in own for verdict in test.verdicts) for own in chips]
    share = verdicts.count(Verdict.PASS) / len(verdicts)
    if set(verdicts) == {Verdict.FAIL}:
        return "all fail", share
    if Verdict.FAIL in verdicts:
        return "some fail", share
    if share < 1:
        return "incomplete", share
    if all(test.verdicts == {Verdict.INFO} for test in tests):
        return "no limit", share
    return "all pass", share


def _labels(axis: CampaignAxis) -> tuple[list[str], str]:
    power, unit = units.prefix(max(map(abs, axis.values)), axis.unit)
    labels = [f"{value / 10.0**power:g}".replace("-", "−") for value in axis.values]
    return labels, f"{axis.name} ({unit})" if unit else axis.name


def shmoo(tests: list[ShmooTest], across: CampaignAxis, up: CampaignAxis, name: str) -> Markup:
    """A box for each point, however the values are spaced. It gives the share that passes, where that fits."""
    width = (RIGHT - LEFT) / len(across.values)
    height = max(_LOWEST_BOX, min(_HIGHEST_BOX, (BOTTOM - TOP) / len(up.values)))
    bottom = TOP + height * len(up.values)
    lefts = {value: LEFT + width * n for n, value in enumerate(across.values)}
    tops = {value: bottom - height * (n + 1) for n, value in enumerate(up.values)}
    boxes: dict[str, str] = {}
    marks, texts, legend = [], [], svg.Legend(bottom)
    points = grouped(tests, lambda test: (across.at(test.point), up.at(test.point)))
    for (a, b), point in points.items():
        kind, share = _kind(point)
        left, top = lefts[a], tops[b]
        box = f"M{left:.1f} {top:.1f}h{width:.1f}v{height:.1f}h-{width:.1f}z"
        boxes[kind] = boxes.get(kind, "") + box
        if kind == "some fail" and width >= _NUMBER_WIDTH and height >= _NUMBER_HEIGHT:
            number = round(100 * share)
            if share > 0:  # never rounded to all or to none
                number = min(99, max(1, number))
            text = f"{number}%" if width >= _PERCENT_WIDTH else str(number)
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
    stride = 1 + int((_CHARACTER_WIDTH * max(map(len, labels)) + _LABEL_GAP) / width)
    for label, left in list(zip(labels, lefts.values(), strict=True))[::stride]:
        texts.append(svg.text(left + width / 2, bottom + 14, label))
    texts.append(svg.text((LEFT + RIGHT) / 2, bottom + 29, title))
    labels, title = _labels(up)
    stride = 1 + int(_LABEL_HEIGHT / height)
    for label, top in list(zip(labels, tops.values(), strict=True))[::stride]:
        texts.append(svg.text(LEFT - 6, top + height / 2 + 3.5, label, "end"))
    texts.append(
        f'<g transform="translate(10 {(TOP + bottom) / 2:g}) rotate(-90)">{svg.text(0, 0, title)}</g>'
    )
    return svg.drawing(WIDTH, legend.bottom, f"Shmoo of {name}", parts + texts + legend.labels)
