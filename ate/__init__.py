"""An open test bench for real chips. What is exported here is the whole public interface; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ate.name_clash import refuse_name_clash as _refuse_name_clash

if TYPE_CHECKING:
    from ate.api.by_hand import open_bench
    from ate.api.results import Results, load
    from ate.api.runs import run
    from ate.errors import Failure, InputError, RatingError
    from ate.methods.custom import method
    from ate.methods.pins import Pins
    from ate.sequencer.handler import Handler
    from ate.sim.bench import Chips as Sim
    from instruments.errors import AteError
    from instruments.errors import InstrumentError as BenchError

__all__ = [
    "AteError",
    "BenchError",
    "Failure",
    "Handler",
    "InputError",
    "Pins",
    "RatingError",
    "Results",
    "Sim",
    "load",
    "method",
    "open_bench",
    "run",
]

# Imported on first use, so that the command line and pytest start without them.
_HOMES = {
    "AteError": "instruments.errors",
    "BenchError": "instruments.errors:InstrumentError",
    "Failure": "ate.errors",
    "Handler": "ate.sequencer.handler",
    "InputError": "ate.errors",
    "Pins": "ate.methods.pins",
    "RatingError": "ate.errors",
    "Results": "ate.api.results",
    "Sim": "ate.sim.bench:Chips",
    "load": "ate.api.results",
    "method": "ate.methods.custom",
    "open_bench": "ate.api.by_hand",
    "run": "ate.api.runs",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ate' has no attribute {name!r}")
        # Not at import: pytest imports this package for its plug-in, also in projects that never use it.
        _refuse_name_clash()
        module, _, original = _HOMES[name].partition(":")
        return getattr(import_module(module), original or name)

    def __dir__() -> list[str]:
        return __all__
