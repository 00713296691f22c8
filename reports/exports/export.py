"""Files made from a store. Each appears whole or not at all."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO, TextIO

from reports.analysis.dataset import DataSet
from reports.drafts import drafted
from reports.errors import StoreError
from reports.exports.figures import figure_files
from reports.exports.frames import write_parquet
from reports.exports.junit import write_junit
from reports.exports.stdf import write_stdf
from reports.exports.tables import write_json, write_results, write_units
from reports.exports.workbook import write_workbook
from reports.html.page import write_html
from reports.storage.store import FILE_NAME, Store

Writer = Callable[[Store, TextIO], None]

_SQLITE_START = b"SQLite format 3\0"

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
    files = figure_files(DataSet(store))
    if not files:
        raise StoreError(
            f"{store.path}: nothing to plot; that takes several temperatures, cells or chips, or a sweep"
        )
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise StoreError(f"{folder}: cannot make that folder: {error.strerror or error}") from error
    for name, text in files.items():
        with _output(store, folder / name) as file:
            file.write(text)


FOLDER_FORMATS: dict[str, Callable[[Store, Path], None]] = {"svg": _write_figures}


def export(store: Store, format: str, path: Path) -> None:
    """Write a store to `path`, in one of the formats above. For a folder format, `path` is the folder."""
    if format in FORMATS:
        with _output(store, path) as file:
            FORMATS[format](store, file)
    elif format in BINARY_FORMATS:
        with _output(store, path, binary=True) as file:
            BINARY_FORMATS[format](store, file)
    elif format in FOLDER_FORMATS:
        FOLDER_FORMATS[format](store, path)
    else:
        known = ", ".join([*FORMATS, *BINARY_FORMATS, *FOLDER_FORMATS])
        raise StoreError(f"unknown format {format!r}; known: {known}")


def write_outputs(store: Store) -> None:
    """Fill the run's folder. One file that fails, as when Excel holds it, does not stop the rest."""
    problems = []
    for name, writer in _OUTPUTS.items():
        try:
            with _output(store, store.path.parent / name) as file:
                writer(store, file)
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
        return file.read(len(_SQLITE_START)) == _SQLITE_START


def _open(path: Path, binary: bool) -> IO[Any]:
    return path.open("wb") if binary else path.open("w", encoding="utf-8", newline="")


@contextmanager
def _output(store: Store, path: Path, binary: bool = False) -> Iterator[Any]:
    """An open file, which gets the name `path` once it is whole."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with _open(path, binary) as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        if _holds_results(store, target):
            raise StoreError(f"{path}: an export never takes the place of a database; choose another name")
        with drafted(target, overwrite=True) as draft, _open(draft, binary) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise StoreError(f"{path}: cannot write it: {error.strerror or error}") from error
