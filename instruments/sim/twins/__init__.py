"""The simulated instruments, by their drivers' names."""

from instruments.drivers import find_in
from instruments.sim.twin import Twin

__all__ = ["Twin", "find"]

GROUP = "ate_bench.twins"


def find(name: str) -> type[Twin]:
    return find_in(__name__, GROUP, name, Twin)
