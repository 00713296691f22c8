"""`ate sync`: copy runs into a PostgreSQL database."""

import os
import sys
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli import BAD_INPUT, BENCH_FAULT
from ate.errors import InputError
from reports.errors import OutageError, StoreError
from reports.storage.database import connect
from reports.storage.database_sync import find_runs, sync_run
from reports.units import counted

_LONGEST_WAIT = 86_400  # seconds: a day


def add_database_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--db", metavar="URL", help="postgresql://USER:PASSWORD@HOST/NAME (default: $ATE_DB)")


def database_url(args: Namespace) -> str:
    url: str | None = os.environ.get("ATE_DB") if args.db is None else args.db
    if not url or not url.strip():
        raise InputError("name the database with --db URL or the environment variable ATE_DB")
    return url


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="DIR", help="a run's folder, or a folder of them")
    add_database_argument(parser)
    parser.add_argument(
        "--watch", type=float, metavar="SECONDS", help="copy again and again, through outages"
    )


def main(args: Namespace) -> int:
    if any("://" in folder for folder in args.folders):  # not repeated, as it may hold a password
        raise InputError("a DIR is a folder; the database's address goes after --db")
    if args.watch is not None and not 0 < args.watch <= _LONGEST_WAIT:
        raise InputError(f"--watch must be above 0 and at most {_LONGEST_WAIT} seconds")
    copier = _Copier(database_url(args), [Path(folder) for folder in args.folders])
    try:
        for folder in copier.folders:
            if not find_runs(folder) and not args.watch:
                raise InputError(f"{folder}: is neither a run's folder nor a folder of them")
        status = copier.round()
        while args.watch:
            time.sleep(args.watch)
            copier.round()
    except StoreError as error:
        raise InputError(str(error)) from None
    return status


class _Copier:
    def __init__(self, url: str, folders: list[Path]) -> None:
        self.url, self.folders = url, folders
        self.done: dict[Path, tuple[int, int]] = {}  # closed runs, with the stamp that they were copied at
        self.problems: list[str] | None = None  # of the round before, so that a lasting one is told once

    def round(self) -> int:
        problems: list[str] = []
        try:
            self._copy(problems)
            status = BAD_INPUT if problems else 0
        except OutageError as error:
            problems.append(str(error))
            self.done.clear()  # it may come back from a backup
            status = BENCH_FAULT
        for problem in problems:
            if problem not in (self.problems or []):
                print(f"ate sync: {problem}", file=sys.stderr, flush=True)
        if not problems and self.problems != []:
            print("The database is up to date.", flush=True)
        self.problems = problems
        return status

    def _copy(self, problems: list[str]) -> None:
        paths = []
        for folder in self.folders:
            try:
                paths += find_runs(folder)
            except StoreError as error:
                problems.append(str(error))
        with connect(self.url, create=True) as db:
            for path in paths:
                stamp = _stamp(path)
                if stamp and self.done.get(path) == stamp:
                    continue
                try:
                    if copied := sync_run(db, path):
                        print(f"{path.parent}: copied {counted(copied, 'test')}", flush=True)
                except StoreError as error:
                    problems.append(str(error))
                else:
                    if stamp:
                        self.done[path] = stamp


def _stamp(path: Path) -> tuple[int, int] | None:
    """What changes when a closed run does. None for one with a log, which changes behind the file's back."""
    try:
        facts = path.stat()
        return None if Path(f"{path.resolve()}-wal").exists() else (facts.st_mtime_ns, facts.st_size)
    except OSError:
        return None
