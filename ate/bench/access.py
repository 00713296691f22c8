"""Getting at a real bench: its VISA library, and the lock that keeps it to one user at a time."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path

from filelock import FileLock, Timeout
from pyvisa import ResourceManager, rname

from ate.bench.file import BenchFile
from ate.errors import BenchBusyError, InputError

_EXAMPLE = "::192.0.2."  # the network that is reserved for documentation


def examples(bench: BenchFile) -> list[str]:
    """The instruments that still have the address of a shipped file."""
    return [name for name, instrument in bench.instruments.items() if _EXAMPLE in instrument.address]


def overdue(bench: BenchFile) -> list[str]:
    return [
        f"The calibration of {name} was due on {instrument.calibration_due}."
        for name, instrument in bench.instruments.items()
        if instrument.calibration_due and instrument.calibration_due < date.today()
    ]


def visa_manager(bench: BenchFile) -> ResourceManager:
    if names := examples(bench):
        raise InputError(f"instruments.{names[0]}: this is still the example address; put in your own")
    # pyvisa looks at its variable only when it is given no backend.
    library = (bench.visa == "@ivi" and os.environ.get("PYVISA_LIBRARY")) or bench.visa
    try:
        return ResourceManager(library)
    except (OSError, ValueError) as error:
        raise InputError(f"visa: cannot load the VISA library {library!r}: {error}") from None


@contextmanager
def held(bench: BenchFile | None, folder: Path | None = None) -> Iterator[None]:
    """Lock each address, so that bench files which share an instrument exclude each other. A kill unlocks."""
    wanted = {str(folder.resolve()): str(folder)} if folder else {}
    instruments = bench.instruments if bench else {}
    for name, instrument in instruments.items():
        address = rname.to_canonical_name(instrument.address).lower().replace("localhost", "127.0.0.1")
        wanted[address] = f"{name} at {instrument.address}"
    with ExitStack() as locks:
        for key, what in wanted.items():
            path = Path(
                tempfile.gettempdir(), f"ate-bench-{hashlib.sha256(key.encode()).hexdigest()[:16]}.lock"
            )
            try:
                locks.enter_context(FileLock(path, timeout=0, mode=0o666))
            except (Timeout, PermissionError):
                raise BenchBusyError(f"{what} is in use by another run") from None
        yield
