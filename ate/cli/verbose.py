"""`-v`: the debug log on stderr. Only the command line sets up logging; the library leaves that to its user."""

import logging
import sys
from argparse import SUPPRESS, ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = ("ate", "instruments")
_FORMAT = "%(asctime)s.%(msecs)03d %(name)s: %(message)s"


def add_verbose_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-v",
        "--verbose",
        action="store_true",
        default=SUPPRESS,  # a command's own default would undo a -v that stands before the command
        help="log each step, and each exchange with an instrument, on stderr",
    )


@contextmanager
def debug_log() -> Iterator[None]:
    """Show the log until the block ends."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(_FORMAT, datefmt="%H:%M:%S"))
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels_before = [logger.level for logger in loggers]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels_before, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)


def log_is_on_the_terminal() -> bool:
    return logging.getLogger("ate").isEnabledFor(logging.DEBUG) and sys.stderr.isatty()
