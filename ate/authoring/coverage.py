"""Does a plan catch a chip that is just outside each limit?"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ate.calibration.file import Found
from ate.errors import InputError
from ate.parts import load_part
from ate.runs.calibrating import simulated_calibration
from ate.runs.request import Request, plan_work
from ate.runs.session import Session
from ate.sim.bench import Chips
from ate.sim.edges import edges
from reports.records import Verdict, overall
from reports.storage.store import Store


class Case(NamedTuple):
    planted: str  # as for --sim-set
    value: float
    limit: float
    unit: str
    temp: float
    verdict: Verdict


def typical_chips(request: Request) -> Chips:
    """At the request's level of realism."""
    return replace(request.chips or Chips(), typical=True)


def cases(request: Request, share: float) -> Iterator[Case]:
    """The defects come from the part's own limits, so that `limits` which are too loose let them through."""
    request = replace(request, chips=typical_chips(request))
    work = plan_work(request)
    calibration = simulated_calibration(request, work)
    if work.bench.sockets > 1:
        request = replace(request, count=2)  # so that they are tested together
    typical = Session(request, calibration=calibration)
    part = load_part(request.part, request.options, library=request.library, examples=True)
    if (verdict := _verdict(request, {}, calibration)) is not Verdict.PASS:
        raise InputError(
            f"a typical chip gets {verdict}, so catching bad ones would prove nothing; see `ate run`"
        )
    assert typical.sim
    for temp in request.temps:
        for edge in edges(part, temp, typical.sim.truth("0001", temp), share):
            row, method = part.parameters[edge.parameter], typical.job.plan.entries[edge.parameter].method
            case = replace(request, temps=method.temperatures() or [temp])
            for cell in typical.sim.population.cells if row.per_cell else [None]:
                planted = {edge.key(part, cell): edge.outside}
                tested = any(name == edge.parameter for name, _ in typical.job.selected)
                # What that test alone catches, the whole plan does too, and this is much quicker.
                alone = (
                    tested
                    and _verdict(replace(case, only=[edge.parameter]), planted, calibration) is Verdict.FAIL
                )
                verdict = Verdict.FAIL if alone else _verdict(case, planted, calibration)
                yield Case(*planted.popitem(), edge.limit, row.unit, temp, verdict)


def _verdict(request: Request, planted: dict[str, float], calibration: Found) -> Verdict:
    with TemporaryDirectory() as folder:
        chips = replace(typical_chips(request), planted=planted)
        session = Session(replace(request, chips=chips, out=Path(folder)), calibration=calibration)
        session.run(outputs=False)
        with Store.open(session.folder) as store:
            units = list(store.units(results=False))
        return overall(unit.verdict for unit in units if unit.serial == units[0].serial)
