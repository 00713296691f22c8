"""`ate rejudge`: apply other limits to a run's stored values."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from ate.cli.options import add_library_argument, pairs


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a run's folder, which is only read")
    add("--limits", type=Path, metavar="FILE", help="a limit table to use instead of the run's")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="an ordering option to change")
    add_library_argument(parser)
    add("--guard-band", type=float, metavar="R", help="accept only R times the uncertainty inside the limits")
    add("--out", type=Path, required=True, metavar="DIR2", help="the new run's folder")


def main(args: Namespace) -> int:
    from ate.runs.rejudge import rejudge
    from reports.analysis.summary import shortfall, tally_of
    from reports.records.bins import PARTIAL_WARNING
    from reports.storage.store import Store

    outcome = rejudge(
        args.folder,
        args.out,
        limits=args.limits,
        options=pairs(args.option, "--option"),
        library=args.library,
        guard_band=args.guard_band,
    )
    with Store.open(args.folder) as old, Store.open(args.out) as new:
        run, before, after = new.run, tally_of(old), tally_of(new)
    if run.simulated:
        print("SIMULATED bench and chips: nothing real was measured.")
    for note in (*run.notes, *(missing.note for missing in shortfall(run, after))):
        print(note)
    for chip, now in after.chips.items():
        was = before.chips.get(chip)
        if was and was.verdict != now.verdict:
            _, serial = chip
            print(f"Chip {serial}: {was.verdict} is now {now.verdict}, bin {now.bin}")
    if run.partial:
        print(PARTIAL_WARNING)
    counts = Counter(now.verdict for now in after.chips.values())
    totals = ", ".join(f"{number} {verdict}" for verdict, number in counts.items())
    print(f"{totals or 'No chip was tested'}. Report: {args.out / 'report.html'}")
    return outcome.status
