"""List the parts that can be tested."""

from argparse import ArgumentParser, Namespace

from ate.cli.options import add_library_argument


def add_arguments(parser: ArgumentParser) -> None:
    add_library_argument(parser)


def main(args: Namespace) -> int:
    from rich.console import Console
    from rich.table import Column, Table

    from ate.parts import list_parts

    table = Table(Column("Part", no_wrap=True), "Description", "Options", box=None, pad_edge=False)
    for part in list_parts(args.library):
        options = [
            f"{name}: {option.allowed}" + ("" if option.default is None else f", default {option.default:g}")
            for name, option in part.options.items()
        ]
        if part.constants:
            options.append(
                "fixed: " + ", ".join(f"{name}={value:g}" for name, value in part.constants.items())
            )
        table.add_row(part.name, part.file.description, "\n".join(options))
    Console(markup=False, emoji=False, highlight=False).print(table)
    return 0
