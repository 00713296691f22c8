"""Errors that a user can mend."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from difflib import get_close_matches


class InputError(Exception):
    """Bad input. The message names the file, the place and the cause."""


class BenchBusy(Exception):
    """Another process holds an instrument."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = {each.lower(): each for each in known}
    near = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    if near:
        return InputError(f"unknown {kind} {name!r}; did you mean {names[near[0]]!r}?")
    return InputError(f"unknown {kind} {name!r}; known: {', '.join(names.values()) or 'none'}")


def match(kind: str, name: str, known: Iterable[str]) -> str:
    """`name` as `known` spells it, whatever its case."""
    names = list(known)
    for each in sorted(names, key=lambda each: each != name):
        if each.lower() == name.strip().lower():
            return each
    raise unknown(kind, name, names)


class at:
    """Put a place, such as `file: key`, in front of any `InputError` raised inside."""

    def __init__(self, place: object) -> None:
        self.place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            error.args = ("\n".join(f"{self.place}: {line}" for line in str(error).splitlines()),)


class _Gatherer(AbstractContextManager[None]):
    def __init__(self) -> None:
        self.lines: list[str] = []

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        self.lines += str(error).splitlines() if isinstance(error, InputError) else []
        return isinstance(error, InputError)


@contextmanager
def gathered() -> Iterator[_Gatherer]:
    """Gives a context that holds back an `InputError`. At the end, all are raised as one, a line each."""
    yield (each := _Gatherer())
    if each.lines:
        raise InputError("\n".join(dict.fromkeys(each.lines)))
