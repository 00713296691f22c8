"""The errors of this package, and helpers that make their messages name the place and the cause."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from difflib import get_close_matches

from instruments.errors import AteError, InstrumentError


class InputError(AteError):
    """Bad input, or something that this bench cannot do. The message names the file, the place and the cause."""


class UnableError(InputError):
    """This bench cannot do this test. The message says why."""


class RetestError(InputError):
    """The serial has been tested before, and the operator must confirm it."""


class RatingError(AteError):
    """What was asked for would take a pin past an absolute maximum rating, so nothing moved."""


class Failure(AteError):
    """The chip did not do what the test needs, so there is no value. The message says what it did."""


class OverloadError(Failure):
    """The chip draws more than a source's current limit."""


class SpoiledError(AteError):
    """Chips were tested together, and something happened that cannot be put down to one of them."""


class BenchBusyError(InstrumentError):
    """Another run holds an instrument, or the run's folder. Nothing was touched."""


class StoppedError(AteError):
    """The run was told to stop."""


class NoOperatorError(AteError):
    """A question to the operator went unanswered."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = {spelling.lower(): spelling for spelling in known}
    near = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    if near:
        return InputError(f"unknown {kind} {name!r}; did you mean {names[near[0]]!r}?")
    return InputError(f"unknown {kind} {name!r}; known: {', '.join(names.values()) or 'none'}")


def match(kind: str, name: str, known: Iterable[str]) -> str:
    """`name` as `known` spells it, whatever its case."""
    names = list(known)
    if name in names:
        return name
    for spelling in names:
        if spelling.lower() == name.strip().lower():
            return spelling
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
        if not isinstance(error, InputError):
            return False
        self.lines += str(error).splitlines()
        return True


@contextmanager
def gathered() -> Iterator[_Gatherer]:
    """Report several errors at once.

    Gives a context that holds back an `InputError`: enter it once for every item that is checked. At the end, all
    that were held back are raised as one error, a line for each.
    """
    gatherer = _Gatherer()
    yield gatherer
    if gatherer.lines:
        raise InputError("\n".join(dict.fromkeys(gatherer.lines)))
