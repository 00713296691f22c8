"""The record that says what a run is."""

import uuid
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ate.bench import access
from ate.parts import Part
from ate.runs.request import Request
from ate.sequencer.attempt import timestamp
from ate.sequencer.job import Work
from reports.records import Band, Run
from reports.units import engineering


def describe(request: Request, work: Work, serials: Sequence[str] | None) -> Run:
    part, campaign = work.part, work.campaign
    return Run(
        id=str(uuid.uuid4()),
        part=part.name,
        datasheet=part.datasheet,
        lot=request.lot,
        plan=request.plan,
        method=request.method,
        simulated=request.chips is not None,
        started=timestamp(),
        version=version("ate-bench"),
        bench=Path(request.bench).stem,
        planned=len(serials or ()) * campaign.per_chip,
        per_chip=campaign.per_chip,
        sites=request.sites,
        sockets=max(wiring.bench.sockets for wiring in work.wirings),
        guard_band=request.guard_band,
        operator=request.operator,
        station=request.station,
        temps=campaign.temps,
        sweeps={name: part.board_options.get(name, "V") for name in campaign.boards[0] | campaign.levels[0]},
        bands=bands(part),
        options=part.options,
        notes=_notes(request, work),
        hashes={"limits": part.limits_hash, "plan": work.job().plan.hash},
        settings=request.plain(),
    )


def bands(part: Part) -> dict[str, list[Band]]:
    return {
        name: [
            Band(first, last, limit.low, limit.typ, limit.high, limit.source)
            for first, last, limit in part.bands(name)
        ]
        for name in part.parameters
    }


def guard_band_notes(times: float) -> list[str]:
    if not times:
        return []
    return [f"Guard band: a value passes only {times:g} times its uncertainty inside the limits."]


def _notes(request: Request, work: Work) -> list[str]:
    """What a reader of the results must know."""
    part, bench, campaign = work.part, work.bench, work.campaign
    notes = access.overdue(bench)
    if part.examples:
        units = {name: row.unit for name, row in part.parameters.items()}
        values = [
            f"{name} = {engineering(part.options[name], units.get(name, ''))}" for name in part.examples
        ]
        notes.append(f"Example values stand in for options that were not given: {', '.join(values)}.")
    notes += guard_band_notes(request.guard_band)
    if campaign.levels[0]:
        notes.append(
            "The swept levels are not the datasheet's conditions, but its limits are applied all the same."
        )
    for temp in campaign.temps:
        unlimited = [name for name in part.parameters if part.limit(name, temp) is None]
        if unlimited:
            notes.append(
                f"At {temp:g} °C, {len(unlimited)} of the {len(part.parameters)} parameters have no limit to fail."
            )
    if request.only:
        notes.append(f"Only part of the plan was run: {', '.join(request.only)}.")
    if tour := work.job().tour:
        notes.append(
            f"The leads are moved by hand, in {len(tour.hookups)} set-ups. A level that a plain supply makes is kept"
            " clear of the thresholds' limits by that supply's error."
        )
    if not bench.chamber:
        notes.append(
            "This bench has no chamber. The temperature is the room's, or as the operator confirmed it."
        )
    return notes
