"""A run's folder: a new one, or one to resume."""

from datetime import datetime
from itertools import count
from pathlib import Path

from msgspec.structs import replace

from ate.errors import InputError, at
from ate.runs.request import Request
from reports.errors import StoreError
from reports.records import Run
from reports.storage.store import FILE_NAME, Store

RUNS = Path("runs")
_MUST_MATCH = ("plan", "method", "only", "temps", "sweeps", "repeats", "guard_band", "chips", "lot")


def folder_for(request: Request, part: str) -> Path:
    """Touches nothing."""
    if out := request.out:
        if out.exists() and (not out.is_dir() or (not request.resume and any(out.iterdir()))):
            raise InputError(
                f"{out}: is not an empty folder, and a run is never overwritten; --resume continues one"
            )
        return out
    if request.resume:
        for path in sorted(RUNS.glob(f"*/{FILE_NAME}"), reverse=True):
            with at("looking for the run to resume, as no --out names it"):
                run = _run_in(path.parent)  # passing over a damaged one could resume an older run
            if (run.part, run.lot, run.made_from) == (part, request.lot, []):
                return path.parent
        raise InputError(
            f"no run of {part} with lot {request.lot!r} under {RUNS}/ to resume; give its folder with --out"
        )
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{part}"
    return next(path for n in count(1) if not (path := RUNS / (stem if n == 1 else f"{stem}-{n}")).exists())


def resumed(folder: Path, new: Run) -> Run | None:
    """The record to go on with; None if the run never got as far as a file. Refuses what would mix unlike results."""
    if not (folder / FILE_NAME).exists():
        return None
    old = _run_in(folder)
    if old.made_from:
        raise InputError(f"{folder}: cannot be resumed: it was made from other runs")
    changed = [name for name in ("limits", "plan") if old.hashes.get(name) != new.hashes[name]]
    if old.part != new.part or changed:
        what = (
            f"it is a run of {old.part}"
            if old.part != new.part
            else f"the {' and the '.join(changed)} changed since it began"
        )
        raise InputError(f"{folder}: cannot be resumed: {what}")
    for name in _MUST_MATCH:
        if old.settings.get(name) != new.settings.get(name):
            was, now = old.settings.get(name), new.settings.get(name)
            raise InputError(f"{folder}: cannot be resumed: it began with {name} {was!r}, not {now!r}")
    note = f"Resumed at {new.started}" + (f" by {new.operator}." if new.operator else ".")
    notes = list(dict.fromkeys([*old.notes, *new.notes, note]))
    return replace(old, notes=notes, planned=max(old.planned, new.planned), sites=max(old.sites, new.sites))


def open_store(folder: Path, record: Run, resume: bool) -> Store:
    try:
        if not resume:
            return Store.create(folder, record)
        store = Store.open(folder, write=True)
        store.update(record)
    except StoreError as error:
        raise InputError(str(error)) from None
    return store


def _run_in(folder: Path) -> Run:
    try:
        with Store.open(folder) as store:
            return store.run
    except StoreError as error:
        raise InputError(str(error)) from None
