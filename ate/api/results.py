"""Reading a stored run from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ate.errors import InputError
from reports.analysis.summary import verdict_of
from reports.errors import StoreError
from reports.exports.frames import results_frame, units_frame
from reports.storage.store import Store

if TYPE_CHECKING:
    from pandas import DataFrame


class Results:
    """A stored run, as `run` and `load` return it.

    The two tables are read from the run's file on first use, and then kept.

    Args:
        folder: The run's folder, or its database file under any name.

    Attributes:
        verdict: The whole run's: "PASS", "FAIL", "ERROR" or "NOT_RUN". A run that ended early does not pass.
        simulated: True if the bench was simulated, so that nothing real was measured.
        folder: The folder that holds the database file.

    Raises:
        InputError: The file is missing, damaged, or not a results file.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        with _opened(Path(folder)) as store:
            self.folder = store.path.parent
            self.verdict: str = verdict_of(store).value
            self.simulated = store.run.simulated
            # The tables must come from this very file, even if the working folder changes before they are read.
            self._file = store.path.resolve()
            self._run_id = store.run.id

    @cached_property
    def results(self) -> "DataFrame":
        """A row per result, without the attempts that a retest replaced. docs/formats.md lists the columns.

        Raises:
            InputError: The run's file was removed, damaged or replaced after it was loaded.
        """
        with self._reopened() as store:
            return results_frame(store)

    @cached_property
    def units(self) -> "DataFrame":
        """A row per test of a chip, with its verdict and bin. docs/formats.md lists the columns.

        Raises:
            InputError: The run's file was removed, damaged or replaced after it was loaded.
        """
        with self._reopened() as store:
            return units_frame(store)

    def __repr__(self) -> str:
        kind = "simulated run" if self.simulated else "run"
        return f"<{kind} in {self.folder}: {self.verdict}>"

    @contextmanager
    def _reopened(self) -> Iterator[Store]:
        with _opened(self._file) as store:
            if store.run.id != self._run_id:
                raise InputError(f"{self._file}: now holds another run than the one loaded; load it again")
            yield store


def load(folder: str | PathLike[str]) -> Results:
    """Open a run that exists. Nothing is written.

    Args:
        folder: The run's folder, or its database file under any name.

    Returns:
        The run's verdict and tables, all from that one file.

    Raises:
        InputError: The file is missing, damaged, or not a results file.
    """
    return Results(folder)


@contextmanager
def _opened(path: Path) -> Iterator[Store]:
    try:
        with Store.open(path) as store:
            yield store
    except StoreError as error:
        raise InputError(str(error)) from None
