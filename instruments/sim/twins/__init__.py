"""The simulated instruments, by their drivers' names."""

from importlib import import_module

from instruments.drivers import MODELS
from instruments.sim.twin import Twin

__all__ = ["Twin", "find"]


def find(name: str) -> type[Twin]:
    """Raises KeyError for an unknown name."""
    module, model = MODELS[name]
    twin: type[Twin] = getattr(import_module(f"{__name__}.{module}"), model)
    return twin
