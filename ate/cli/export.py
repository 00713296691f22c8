"""Write a run's results in another format."""

import argparse
from pathlib import Path

from ate.errors import InputError
from reports.errors import StoreError
from reports.exports.export import BINARY_FORMATS, FOLDER_FORMATS, FORMATS, export
from reports.storage.store import Store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's folder, or its results.db")
    parser.add_argument(
        "--format", required=True, type=str.lower, choices=[*FORMATS, *BINARY_FORMATS, *FOLDER_FORMATS]
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help="the file to write; for svg, a folder",
    )


def main(args: argparse.Namespace) -> int:
    try:
        with Store.open(args.folder) as store:
            export(store, args.format, args.output)
    except StoreError as error:
        raise InputError(str(error)) from error
    return 0
