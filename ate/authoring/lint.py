"""All the checks that a run makes before it powers anything, for every band and both plans."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from ate.authoring.advice import advice
from ate.bench.file import load_bench, locate
from ate.bench.wiring import Wiring
from ate.errors import InputError, gathered
from ate.files.library import find
from ate.parts import Part, list_parts, load_part
from ate.plans import Plan, load_plan
from ate.runs.request import DEFAULT_BENCH
from ate.sequencer.job import Job
from ate.sim.bench import load_model
from ate.sim.chipfile import ChipFile


def parts_of(library: Sequence[Path]) -> list[str]:
    """The parts that have a file in the library; all, if there is none."""
    parts = list_parts(library)
    files = [
        path
        for folder in library
        for kind in ("limits", "testplans")
        for path in (folder / kind).glob("[!.~]*.*")
    ]
    families = {
        path.name.partition(".")[0].lower(): path
        for path in files
        if path.suffix in (".toml", ".csv", ".xlsx")
    }
    if orphans := families.keys() - {part.family.lower() for part in parts}:
        path = families[min(orphans)]
        raise InputError(f"{path}: there is no part file limits/{path.stem.partition('.')[0]}.toml")
    return [part.name for part in parts if not library or part.family.lower() in families]


def lint(
    name: str, options: Mapping[str, str], library: Sequence[Path], limits: Path | None
) -> tuple[list[str], list[str]]:
    """The errors, and remarks that are none."""
    remarks: list[str] = []
    try:
        part = load_part(name, options, library=library, limits=limits, examples=True)
        with gathered() as gather:
            with gather:
                remarks += _review(part, load_plan(part, library))
            try:
                find("limits", f"{part.family}.chip.toml", library)
            except InputError:
                remarks.append(f"There is no limits/{part.family}.chip.toml, so --sim cannot be used.")
            else:
                with gather:
                    remarks += _ignored(part, load_model(part, library)[0].chip)
    except InputError as error:
        return str(error).splitlines(), remarks
    return [], remarks


def _ignored(part: Part, chip: ChipFile) -> list[str]:
    words = set(re.findall(r"\w+", repr(replace(chip, typical={}))))
    return [
        f"The chip file never uses {name}, so planting a value for it changes nothing."
        for name in part.parameters
        if name not in words
    ]


def _review(part: Part, plan: Plan) -> list[str]:
    wiring = Wiring(load_bench(locate(DEFAULT_BENCH)), part)
    edges = {
        edge for name in part.parameters for first, last, _ in part.bands(name) for edge in (first, last)
    }
    unable: dict[str, str] = {}
    for temp in sorted(
        {min(max(25.0, part.operating[0]), part.operating[1]), *edges}, key=lambda temp: abs(temp - 25)
    ):
        for (name, _), why in Job(part, plan, wiring, [temp], characterize=True).unable(temp).items():
            unable.setdefault(name, why)
    needed = {need for entry in plan.entries.values() for need in entry.needs}
    with gathered() as gather:
        for name, entry in plan.entries.items():
            with gather:
                if not entry.reported and name not in needed:
                    raise InputError(
                        f"{plan.path}: tests.{name}: has no limit, and no other test uses its result"
                    )
    unjudged = [
        name
        for name in part.parameters
        if all(limit.low is limit.high is None for *_, limit in part.bands(name))
    ]
    remarks = advice(Job(part, plan, wiring))
    return (
        remarks
        + [f"The default bench cannot do {name}: {why}." for name, why in unable.items()]
        + [f"{name} has no low or high limit, so it is only recorded." for name in unjudged]
    )
