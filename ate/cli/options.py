"""Arguments that several commands share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ate.errors import InputError, at

if TYPE_CHECKING:
    from ate.parts import Part


def add_library_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--library",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="a folder with your own limits/ and testplans/, searched before the shipped ones",
    )


def add_part_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("part", metavar="PART", help="a name from `ate parts`")
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an ordering option, such as VCU=4.25; repeat for each",
    )
    parser.add_argument(
        "--limits", type=Path, metavar="FILE", help="a limit table to use instead of the part's"
    )
    add_library_argument(parser)


def part_from(args: Namespace, examples: bool) -> "Part":
    from ate.parts import load_part

    options = pairs(args.option, "--option")
    return load_part(args.part, options, library=args.library, limits=args.limits, examples=examples)


def pairs(values: Iterable[str] | None, flag: str) -> dict[str, str]:
    """The NAME=VALUE arguments given to `flag`."""
    found: dict[str, str] = {}
    for text in values or ():
        name, _, value = (each.strip() for each in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
        if name.lower() in map(str.lower, found):
            raise InputError(f"{flag} {name} is given twice")
        found[name] = value
    return found


def temperature(text: str) -> float:
    """A `--temp` argument, in °C."""
    from ate.quantities import parse_quantity, parse_unit, split_quantity

    with at("--temp"):
        quantity = split_quantity(text)
        if quantity and parse_unit(quantity[1])[1]:  # the K of 298K would be read as kilo
            raise InputError(f"give {text!r} in °C")
        return parse_quantity(text, "°C")
