import math
from xml.etree import ElementTree

import pytest

from reports.html.svg import chart, margin_bar, ticks
from reports.records import Plot, Series


def plot(x, y):
    return Plot("Time", "s", "Output", "V", [Series("CO", x, y)])


def test_ticks_are_round_and_cover_the_data():
    assert ticks(4.331, 4.369) == pytest.approx([4.33, 4.34, 4.35, 4.36, 4.37])
    assert ticks(0, 0)[0] < 0 < ticks(0, 0)[-1]


def test_axes_take_prefixes_and_gaps_are_left_out():
    drawing = ElementTree.fromstring(chart(plot([0, 0.006, 0.012], [0, math.nan, 8])))
    assert {"Time (ms)", "Output (V)", "CO", "10"} <= set(drawing.itertext())
    assert chart(plot([], [])) == ""


def test_a_long_trace_is_thinned_but_keeps_a_glitch():
    y = [0.0] * 20_000
    y[12_345] = 8.0
    drawing = chart(plot(list(range(len(y))), y))
    assert len(drawing) < 8000
    assert ">8<" in drawing


@pytest.mark.parametrize(
    ("value", "low", "high", "side"),
    [(2, 1, 2, "inside"), (9, 1, 2, "outside"), (-3, None, -2, "inside"), (-1, 0, None, "outside")],
)
def test_margin_bar(result, value, low, high, side):
    assert f"{side} the limits" in margin_bar(result(value, low=low, high=high))
