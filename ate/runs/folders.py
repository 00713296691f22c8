"""A run's folder: a new one, or one to resume."""

import logging
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from ate.errors import InputError
from ate.runs.request import Request
from reports.errors import StoreError
from reports.records import Run
from reports.records.origin import is_derived
from reports.storage.store import FILE_NAME, Store

_log = logging.getLogger(__name__)

RUNS = Path("runs")
_MUST_MATCH = ("plan", "method", "only", "temps", "sweeps", "repeats", "guard_band", "chips", "lot")


class _FoundRun(NamedTuple):
    folder: Path
    id: str
    started: float  # this and the next are seconds since the epoch
    written: float


def folder_for(request: Request, part: str) -> Path:
    """Where this run's results go. Touches nothing."""
    try:
        if request.out:
            _check_usable(request.out, request.resume)
            return request.out
        if request.resume:
            return _newest_run(part, request.lot)
        return _unused_folder(part)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot look into the folder: {error.strerror}") from None


def _check_usable(out: Path, resume: bool) -> None:
    if not out.exists():
        return
    if out.is_dir() and (resume or not any(out.iterdir())):
        return
    raise InputError(f"{out}: is not an empty folder, and a run is never overwritten; --resume continues one")


def _unused_folder(part: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{part}"
    folder, number = RUNS / stem, 1
    while folder.exists():
        number += 1
        folder = RUNS / f"{stem}-{number}"
    return folder


def _newest_run(part: str, lot: str) -> Path:
    """The folder of the run of this part and lot that began last. A folder's name says nothing about that."""
    found: list[_FoundRun] = []
    unreadable: dict[Path, InputError] = {}
    for file in sorted(RUNS.glob(f"*/{FILE_NAME}")):
        folder = file.parent
        try:
            run = _run_in(folder)
            if run.part == part and run.lot == lot and not is_derived(run):
                found.append(_FoundRun(folder, run.id, _started(run, folder), _last_written(folder)))
        except InputError as error:
            unreadable[folder] = error
    # A start is stored to the second. Of two runs in one second, the later is the one that was written last.
    newest = max(found, key=lambda run: (run.started, run.written), default=None)

    for folder, problem in unreadable.items():
        # It may be the run that is meant, unless it has lain untouched since before the newest one began.
        if newest is None or _last_written(folder) >= newest.started:
            raise InputError(f"looking for the run to resume, as no --out names it: {problem}")
        _log.debug("Passing over an older run that cannot be read: %s", problem)
    if newest is None:
        raise InputError(
            f"no run of {part} with lot {lot!r} under {RUNS}/ to resume; give its folder with --out"
        )
    copies = [str(run.folder) for run in found if run.id == newest.id]
    if len(copies) > 1:
        raise InputError(f"{' and '.join(copies)} are copies of one run; give the one to resume with --out")
    return newest.folder


def _started(run: Run, folder: Path) -> float:
    try:
        return datetime.fromisoformat(run.started).timestamp()
    except ValueError:
        raise InputError(f"{folder}: the run's start, {run.started!r}, is not a time") from None


def _last_written(folder: Path) -> float:
    return (folder / FILE_NAME).stat().st_mtime


def resumed(folder: Path, new: Run) -> Run | None:
    """The record to go on with; None if the run never got as far as a file. Refuses what would mix unlike results."""
    if not (folder / FILE_NAME).exists():
        return None
    old = _run_in(folder)
    if reason := _why_not_resume(old, new):
        raise InputError(f"{folder}: cannot be resumed: {reason}")
    by_whom = f" by {new.operator}" if new.operator else ""
    notes = [*old.notes, *new.notes, f"Resumed at {new.started}{by_whom}."]
    return replace(
        old,
        # The same words as before, but an older run may hold them as typed, such as "Characterize".
        plan=new.plan,
        method=new.method,
        settings=old.settings | {"plan": new.plan, "method": new.method},
        notes=list(dict.fromkeys(notes)),
        planned=max(old.planned, new.planned),
        sites=max(old.sites, new.sites),
        sockets=max(old.sockets, new.sockets),
    )


def _why_not_resume(old: Run, new: Run) -> str | None:
    if is_derived(old):
        return "it was made from other runs"
    if old.part != new.part:
        return f"it is a run of {old.part}"
    changed = [name for name in ("limits", "plan") if old.hashes.get(name) != new.hashes[name]]
    if changed:
        return f"the {' and the '.join(changed)} changed since it began"
    for name in _MUST_MATCH:
        was, now = old.settings.get(name), new.settings.get(name)
        if _comparable(name, was) != _comparable(name, now):
            return f"it began with {name} {was!r}, not {now!r}"
    return None


def _comparable(name: str, value: Any) -> Any:
    """A setting without the case of the names in it, since those may be typed in any case."""
    if value is None:
        return None
    if name in ("plan", "method"):
        return _folded(value)
    if name in ("only", "faults"):
        return {_folded(word) for word in value}
    if name in ("sweeps", "planted"):
        return {_folded(key): given for key, given in value.items()}
    if name == "chips":  # the level of realism changes no true value, and older runs do not hold it
        return {key: _comparable(key, inner) for key, inner in value.items() if key != "realism"}
    return value


def _folded(word: str) -> str:
    return word.strip().lower()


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
