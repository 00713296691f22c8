"""`ate bench`: write a bench file, as a copy of a shipped one or from the instruments at given addresses."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli.options import shipped_benches
from ate.cli.status import BENCH_FAULT
from ate.errors import InputError
from ate.files.library import find


def add_arguments(parser: ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("name", nargs="?", choices=shipped_benches(), help="a shipped bench to copy")
    source.add_argument(
        "--from",
        dest="addresses",
        action="extend",
        nargs="+",
        metavar="ADDRESS",
        help="identify the instruments at these VISA addresses, and at no others",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--sites", type=int, default=1, metavar="N", help="repeat its wiring for this many sockets or trays"
    )
    parser.add_argument("--share-meter", action="store_true", help="with one DMM for all of them")
    parser.add_argument(
        "--visa",
        choices=("@py", "@ivi"),
        help="with --from: @ivi uses a maker's VISA library, as GPIB may need",
    )


def main(args: Namespace) -> int:
    if args.output.exists():
        raise InputError(f"{args.output}: already exists")
    return _from_addresses(args) if args.addresses else _from_shipped(args)


def _from_shipped(args: Namespace) -> int:
    import msgspec
    import tomli_w

    from ate.bench.file import load_bench
    from ate.bench.sites import with_sites

    if args.visa:
        raise InputError("--visa goes with --from")
    path = find("benches", f"{args.name}.toml")
    text = path.read_text(encoding="utf-8")
    if args.sites != 1:
        bench = with_sites(load_bench(path), args.sites, True, args.share_meter)
        text = tomli_w.dumps(msgspec.to_builtins(bench))
    _write(args.output, text)
    print(
        f"Put your instruments' addresses in {args.output}, then run `ate check PART --bench {args.output}`."
    )
    return 0


def _from_addresses(args: Namespace) -> int:
    from ate.bench.identify import DEFAULT_VISA, bench_text, identify

    if args.sites != 1 or args.share_meter:
        raise InputError("--sites and --share-meter repeat a shipped bench's wiring, and --from writes none")
    visa = args.visa or DEFAULT_VISA
    answers = identify(args.addresses, visa)
    for answer in answers:
        print(f"{answer.address}: {answer.problem or f'{answer.identity!r}, driver {answer.driver}'}")
    if any(answer.problem for answer in answers):
        print(f"{args.output} was not written. Mend each address that has no driver, or leave it out.")
        return BENCH_FAULT
    _write(args.output, bench_text(answers, visa))
    print(f"Wrote {args.output}. Now run `ate check PART --bench {args.output}`.")
    return 0


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
