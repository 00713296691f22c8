"""The simulated instruments, by their drivers' names."""

from importlib import import_module

from instruments.drivers import MODELS
from instruments.drivers.plugins import load
from instruments.sim.twin import Twin

__all__ = ["Twin", "find"]

GROUP = "ate_bench.twins"


def find(name: str) -> type[Twin]:
    """Raises KeyError where there is no twin, and `PluginError` for a plug-in that does not load."""
    if name not in MODELS:
        return load(GROUP, name, Twin)
    module, model = MODELS[name]
    twin: type[Twin] = getattr(import_module(f"{__name__}.{module}"), model)
    return twin
