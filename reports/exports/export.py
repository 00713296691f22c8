"""Files made from a store. Each appears whole or not at all."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO, TextIO
from uuid import uuid4

from reports.errors import StoreError
from reports.exports.frames import write_parquet
from reports.exports.junit import write_junit
from reports.exports.stdf import write_stdf
from reports.exports.tables import write_json, write_results, write_units
from reports.exports.workbook import write_workbook
from reports.html import svg
from reports.html.characterization import Study
from reports.html.page import write_html
from reports.storage.store import FILE_NAME, Store

Writer = Callable[[Store, TextIO], None]

FORMATS: dict[str, Writer] = {
    "csv": write_results,
    "json": write_json,
    "junit": write_junit,
    "html": write_html,
}
BINARY_FORMATS: dict[str, Callable[[Store, BinaryIO], None]] = {
    "stdf": write_stdf,
    "xlsx": write_workbook,
    "parquet": write_parquet,
}
_OUTPUTS: dict[str, Writer] = {
    "results.csv": write_results,
    "units.csv": write_units,
    "report.html": write_html,
}


def _write_figures(store: Store, folder: Path) -> None:
    """A file for each figure of the characterization report."""
    figures = Study(store).figures
    if not figures:
        raise StoreError(
            f"{store.path}: nothing to plot; that takes several temperatures, cells or chips, or a sweep"
        )
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise StoreError(f"{folder}: cannot make that folder: {error.strerror or error}") from error
    taken: set[str] = set()  # in lower case, as Windows and macOS compare them
    for figure in figures:
        words = (
            re.sub(r"[^A-Za-z0-9_]+", "-", each).strip("-")[:50] or "x"
            for each in (figure.parameter or "all", figure.kind)
        )
        name = stem = "-".join(words)
        while name.lower() in taken:
            name = f"{stem}-{len(taken)}" if name == stem else f"{name}x"
        taken.add(name.lower())
        title = f"{store.run.part} · {figure.title} · {figure.section}"
        origin = ["SIMULATED BENCH: no real chip was measured"] if store.run.simulated else []
        text = svg.standalone(figure.drawing, title, [figure.note, *origin])
        _write(store, partial(_write_text, text), folder / f"{name}.svg")


def _write_text(text: str, _: Store, file: TextIO) -> None:
    file.write(text)


FOLDER_FORMATS: dict[str, Callable[[Store, Path], None]] = {"svg": _write_figures}


def export(store: Store, format: str, path: Path) -> None:
    if format in FOLDER_FORMATS:
        FOLDER_FORMATS[format](store, path)
        return
    writer = FORMATS.get(format) or BINARY_FORMATS.get(format)
    if writer is None:
        raise StoreError(
            f"unknown format {format!r}; known: {', '.join([*FORMATS, *BINARY_FORMATS, *FOLDER_FORMATS])}"
        )
    _write(store, writer, path, binary=format in BINARY_FORMATS)


def write_outputs(store: Store) -> None:
    """Fill the run's folder. One file that fails, as when Excel holds it, does not stop the rest."""
    problems = []
    for name, writer in _OUTPUTS.items():
        try:
            _write(store, writer, store.path.parent / name)
        except StoreError as error:
            problems.append(str(error))
    if problems:
        raise StoreError("\n".join(dict.fromkeys(problems)))


def _holds_results(store: Store, path: Path) -> bool:
    name = path.name.lower().removesuffix("-wal").removesuffix("-shm")
    if name in (FILE_NAME, store.path.name.lower()):
        return True
    if not path.is_file():
        return False
    if path.samefile(store.path):  # asked first, since closing a second handle would drop SQLite's locks
        return True
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def _write(store: Store, writer: Callable[[Store, Any], None], path: Path, binary: bool = False) -> None:
    def opened(path: Path, mode: str) -> IO[Any]:
        return path.open(f"{mode}b") if binary else path.open(mode, encoding="utf-8", newline="")

    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with opened(path, "w") as file:
                writer(store, file)
            return
        target = Path(os.path.realpath(path))
        if _holds_results(store, target):
            raise StoreError(f"{path}: an export never takes the place of a database; choose another name")
        draft = target.with_name(f".{uuid4().hex}.tmp")
        try:
            with opened(draft, "x") as file:
                writer(store, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise StoreError(f"{path}: cannot write it: {error.strerror or error}") from error
