"""Classes that other packages offer through entry points. Scanning for them is slow, and so is its import."""

from typing import TypeVar

from instruments.errors import PluginError

__all__ = ["PluginError", "T", "load", "offered"]

T = TypeVar("T")


def offered(group: str) -> list[str]:
    from importlib.metadata import entry_points

    return sorted(entry_points(group=group).names)


def load(group: str, name: str, base: type[T]) -> type[T]:
    """Raises KeyError if no package offers this name."""
    from importlib.metadata import entry_points

    points = {point.value: point for point in entry_points(group=group, name=name)}
    if not points:
        raise KeyError(name)
    what = f"the plug-in {name!r} in {group}"
    if len(points) > 1:
        raise PluginError(f"{what} is offered by {' and '.join(sorted(points))}: uninstall all but one")
    (point,) = points.values()
    what += f" ({point.value}, from {point.dist.name})" if point.dist else f" ({point.value})"
    try:
        found = point.load()
    except (Exception, SystemExit) as error:  # it is someone else's code
        raise PluginError(f"{what} failed to load: {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise PluginError(f"{what} is not a subclass of {base.__module__}.{base.__name__}")
    return found
