"""`ate bench`: write out a shipped bench file, to start your own from."""

import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.errors import InputError
from ate.files.library import find, folders


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=sorted(path.stem for path in folders("benches")[0].glob("*.toml")))
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")


def main(args: Namespace) -> int:
    if args.output.exists():
        raise InputError(f"{args.output}: already exists")
    try:
        shutil.copyfile(find("benches", f"{args.name}.toml"), args.output)
    except OSError as error:
        raise InputError(f"{args.output}: cannot write it: {error.strerror}") from None
    print(
        f"Put your instruments' addresses in {args.output}, then run `ate check PART --bench {args.output}`."
    )
    return 0
