"""The simulated instruments, by their drivers' names."""

from instruments.drivers import find_in
from instruments.sim.twin import Twin

__all__ = ["Twin", "find"]

GROUP = "ate_bench.twins"


def find(name: str) -> type[Twin]:
    """The twin of the driver that a bench file calls `name`. Raises as `find_in` does."""
    return find_in(__name__, GROUP, name, Twin, suffix="Twin")
