"""What keeps the tree easy to find one's way in."""

import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MOST_LOOSE_MODULES = 6


@pytest.mark.parametrize("package", ["ate", "reports"])
def test_few_modules_are_loose(package):
    assert len(list((ROOT / package).glob("*.py"))) <= MOST_LOOSE_MODULES


def test_no_two_public_classes_share_a_name():
    names = Counter(
        node.name
        for package in ("ate", "instruments", "reports")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
