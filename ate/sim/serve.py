"""A simulated bench on loopback sockets, and the bench file that leads to it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import msgspec
import tomli_w
from msgspec.structs import replace

from ate.bench.file import BenchFile
from ate.bench.wiring import Wiring
from ate.errors import InputError
from ate.files.serials import counted
from ate.sim.bench import Chips, SimBench
from instruments.sim.server import PacedClock, Server
from reports.drafts import drafted

SERIAL = "0001"
_HEADING = "# A SIMULATED bench, written by `ate sim serve`. Its addresses hold while that command runs.\n\n"


@contextmanager
def serve(wiring: Wiring, chips: Chips, path: Path, library: Sequence[Path] = ()) -> Iterator[SimBench]:
    """Serve the bench with a chip in each socket. `path` appears, whole, once every instrument listens."""
    clock = PacedClock()
    with clock.turn():
        sim = SimBench(wiring, chips, clock, library)
        for socket, serial in enumerate(counted(SERIAL, wiring.bench.sockets or 1), 1):
            sim.load(serial, socket=socket)
    with Server(sim.twins, clock) as server:
        _write(path, _at(wiring.bench, server.addresses))
        yield sim


def _at(bench: BenchFile, addresses: Mapping[str, str]) -> BenchFile:
    """The same bench at these sockets, where serial settings and other terminators do not apply."""
    instruments = {
        name: replace(
            instrument,
            address=addresses[name],
            settings={key: value for key, value in instrument.settings.items() if key == "timeout"},
        )
        for name, instrument in bench.instruments.items()
    }
    return replace(bench, instruments=instruments, visa="@py")


def _write(path: Path, bench: BenchFile) -> None:
    text = _HEADING + tomli_w.dumps(msgspec.to_builtins(bench, builtin_types=(date,)))
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafted(path, overwrite=True) as draft:
            draft.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
