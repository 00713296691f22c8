"""`ate new`: start your own part from a copy of another."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME")
    parser.add_argument(
        "--like",
        required=True,
        metavar="PART",
        help="XP1 (one cell), XS1 (a supervisor), or any from `ate parts`",
    )
    parser.add_argument(
        "--library", type=Path, default=Path(), metavar="DIR", help="where to write (default: here)"
    )


def main(args: Namespace) -> int:
    from ate.authoring.scaffold import new_part

    own = [args.library] if (args.library / "limits").is_dir() else []
    print(*new_part(args.name, args.like, args.library, own), sep="\n")
    print(f"Edit these, then: ate lint {args.name} --library {args.library}")
    print(f"They work as they are: ate run {args.name} --sim --library {args.library}")
    return 0
