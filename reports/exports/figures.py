"""The figures of the characterization report, as SVG files that stand alone."""

import re

from reports.analysis.dataset import DataSet
from reports.html import svg
from reports.html.characterization import Characterization, Figure

_LONGEST_WORD = 50  # characters of a file's name that come from one parameter or condition


def figure_files(data: DataSet) -> dict[str, str]:
    """The text of each file, by its name."""
    files = {}
    taken: set[str] = set()  # in lower case, as Windows and macOS compare them
    for figure in Characterization(data).figures:
        name = _free_name(figure, taken)
        taken.add(name.lower())
        notes = [figure.note]
        if data.run.simulated:
            notes.append("SIMULATED BENCH: no real chip was measured")
        title = f"{data.run.part} · {figure.title} · {figure.section}"
        files[f"{name}.svg"] = svg.standalone(figure.drawing, title, notes)
    return files


def _free_name(figure: Figure, taken: set[str]) -> str:
    name = f"{_safe(figure.parameter or 'all')}-{_safe(figure.kind)}"
    if name.lower() in taken:
        name += f"-{len(taken)}"
    while name.lower() in taken:
        name += "x"
    return name


def _safe(words: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", words).strip("-")[:_LONGEST_WORD] or "x"
