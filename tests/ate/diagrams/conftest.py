import re
from xml.etree import ElementTree

import pytest

from ate.diagrams.page import wired_page
from ate.diagrams.svg import AMBER, WHITE

SVG = "{http://www.w3.org/2000/svg}"


class Picture:
    """An `<svg>`, read by its geometry as a person reads it."""

    def __init__(self, text):
        self.root = ElementTree.fromstring(text)
        self.title = self.root.findtext(f"{SVG}title")
        self.words = [element.text for element in self.root.iter(f"{SVG}text") if element.text]
        self.groups = {group.findtext(f"{SVG}title"): group for group in self.root.iter(f"{SVG}g")}

    def group(self, start):
        (found,) = [group for title, group in self.groups.items() if title.startswith(start)]
        return found

    def words_of(self, start):
        return [element.text for element in self.group(start).iter(f"{SVG}text") if element.text]

    def rails_of(self, start):
        """The name at the end of each rail that a symbol's wires have a dot on, from the top down."""
        names = []
        for dot in sorted(self.group(start).iter(f"{SVG}circle"), key=lambda dot: float(dot.get("cy"))):
            x, y = float(dot.get("cx")), float(dot.get("cy"))
            for (left, level), (right, other_level) in self._lines(self.root):
                if level == other_level == y and left - 0.1 <= x <= right:
                    names.append(self._name_at(right, y))
        return names

    def crossings(self):
        uprights = {line for group in self.groups.values() for line in self._lines(group)}
        return sum(
            left < x < right and min(y1, y2) < level < max(y1, y2)
            for (left, level), (right, _) in self._lines(self.root)
            for (x, y1), (_, y2) in uprights
        )

    def thickest(self, start):
        """Of the lines that print dark."""
        lines = self.group(start).iter(f"{SVG}polyline")
        return max(
            float(line.get("stroke-width")) for line in lines if line.get("stroke") not in (WHITE, AMBER)
        )

    def boxes(self):
        """The outline of each symbol that has one, as left, top, right and bottom."""
        for group in self.groups.values():
            if (box := group.find(f"{SVG}rect")) is not None:
                x, y, width, height = (float(box.get(key)) for key in ("x", "y", "width", "height"))
                yield x, y, x + width, y + height

    def _name_at(self, x, y):
        names = [
            (float(element.get("x")), element.text)
            for element in self.root.iter(f"{SVG}text")
            if element.get("font-weight")
            and float(element.get("x")) > x
            and 0 < float(element.get("y")) - y < 6
        ]
        return min(names)[1]

    @staticmethod
    def _lines(parent):
        for line in parent.findall(f"{SVG}polyline"):
            points = [tuple(map(float, point.split(","))) for point in line.get("points").split()]
            if len(points) == 2:
                yield tuple(points)


@pytest.fixture
def read_picture():
    return Picture


@pytest.fixture
def pictures_of(read_picture):
    def read(wiring):
        found = map(read_picture, re.findall("<svg.*?</svg>", wired_page([wiring], "mine"), re.DOTALL))
        return {picture.title: picture for picture in found}

    return read
