"""`ate bench`: write out a shipped bench file, to start your own from."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.errors import InputError
from ate.files.library import find, folders


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=sorted(path.stem for path in folders("benches")[0].glob("*.toml")))
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--sites", type=int, default=1, metavar="N", help="repeat its wiring for this many sockets"
    )
    parser.add_argument("--share-meter", action="store_true", help="with one DMM for all of them")


def main(args: Namespace) -> int:
    import msgspec
    import tomli_w

    from ate.bench.file import load_bench
    from ate.bench.sites import with_sites

    if args.output.exists():
        raise InputError(f"{args.output}: already exists")
    path = find("benches", f"{args.name}.toml")
    text = path.read_text(encoding="utf-8")
    if args.sites != 1:
        bench = with_sites(load_bench(path), args.sites, True, args.share_meter)
        text = tomli_w.dumps(msgspec.to_builtins(bench))
    try:
        args.output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{args.output}: cannot write it: {error.strerror}") from None
    print(
        f"Put your instruments' addresses in {args.output}, then run `ate check PART --bench {args.output}`."
    )
    return 0
