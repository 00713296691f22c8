"""`ate lint`: check part files without a bench."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli import options
from ate.cli.status import BAD_INPUT
from ate.errors import InputError
from ate.files.library import is_library


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "part", nargs="?", metavar="PART", help="default: every part that your library has a file of"
    )
    parser.add_argument(
        "--option", action="append", default=[], metavar="NAME=VALUE", help="default: the examples"
    )
    parser.add_argument(
        "--limits", type=Path, metavar="FILE", help="a limit table to check in place of the part's"
    )
    options.add_library_argument(parser)


def main(args: Namespace) -> int:
    from ate.authoring.lint import lint, parts_of

    if (args.option or args.limits) and not args.part:
        raise InputError("--option and --limits need a PART")
    library = args.library
    if not library and is_library(Path()):
        library = [Path()]
    failed = False
    for name in [args.part] if args.part else parts_of(library):
        errors, remarks = lint(name, options.pairs(args.option, "--option"), library, args.limits)
        for line in errors:
            print(line, file=sys.stderr)
        if errors:
            failed = True
            print(f"{name}: {len(errors)} to mend")
        else:
            print(f"{name}: no errors")
        for line in remarks:
            print(f"  {line}")
    return BAD_INPUT if failed else 0
