"""Whole pages to build a bench from, and to print."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from jinja2 import Environment

from ate.bench.file import BenchFile
from ate.bench.listing import wiring_list
from ate.bench.tray_listing import why_no_lines
from ate.bench.wiring import Wiring
from ate.diagrams.cards import card_diagram
from ate.diagrams.clips import clip_diagram
from ate.diagrams.nets import net_rows
from ate.diagrams.tray_socket import socket_diagram
from ate.diagrams.tray_tables import board_needs, socket_table
from ate.diagrams.wired import wired_diagrams
from ate.hookups.leads import Leads
from ate.parts import Part
from reports.html.environment import environment_for


class ClipStep(NamedTuple):
    """One set-up, and the way to it from the one before."""

    title: str
    leads: Leads
    before: Leads | None
    moves: Sequence[str]
    tests: Sequence[str]
    warnings: Sequence[str]


def wired_page(wirings: Sequence[Wiring], bench_name: str) -> str:
    """For a bench with fixed wiring or relay cards. There is one `Wiring` for each site."""
    sites_using = Counter(name for wiring in wirings for name in wiring.bench.instruments)
    template = _templates().get_template("wired.html")
    return template.render(
        wirings=wirings, part=wirings[0].part, bench_name=bench_name, sites_using=sites_using
    )


def clips_page(
    bench: BenchFile, part: Part, bench_name: str, steps: Sequence[ClipStep], simulated: bool = False
) -> str:
    """For a bench whose leads are moved by hand. Each set-up has a sheet, and the anchor `#setup-N`."""
    template = _templates().get_template("clips.html")
    return template.render(bench=bench, part=part, bench_name=bench_name, steps=steps, simulated=simulated)


@cache
def _templates() -> Environment:
    templates = environment_for("ate.diagrams")
    templates.globals.update(
        clip_diagram=clip_diagram, card_diagram=card_diagram, wired_diagrams=wired_diagrams
    )
    templates.globals.update(net_rows=net_rows, wiring_list=wiring_list)
    templates.globals.update(
        socket_diagram=socket_diagram,
        socket_table=socket_table,
        board_needs=board_needs,
        why_no_lines=why_no_lines,
    )
    return templates
