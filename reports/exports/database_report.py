"""One run's folder, made from the database, that spans stations and lots."""

from pathlib import Path
from typing import TYPE_CHECKING

from reports.drafts import drafted
from reports.errors import StoreError
from reports.exports.export import write_outputs
from reports.records import Run
from reports.storage.database_merge import RunChoice, merge_runs

if TYPE_CHECKING:
    from reports.storage.database import Connection


def build_report(db: "Connection", choice: RunChoice, folder: Path) -> Run:
    """Fill `folder` with the runs that fit `choice`. It appears whole or not at all."""
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise StoreError(f"{folder}: is not an empty folder, and a run is never overwritten")
        with drafted(folder.resolve(), overwrite=False) as draft, merge_runs(db, choice, draft) as store:
            write_outputs(store)
            return store.run
    except OSError as error:
        raise StoreError(f"{folder}: cannot write it: {error.strerror or error}") from error
