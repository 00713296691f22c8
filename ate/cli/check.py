"""`ate check`: is this bench there, how is it wired, and what can it not do? Nothing is powered."""

from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from ate.cli import options
from ate.cli.status import BENCH_FAULT
from ate.errors import InputError

if TYPE_CHECKING:
    from ate.bench.file import BenchFile
    from ate.sequencer.job import Job


def add_arguments(parser: ArgumentParser) -> None:
    options.add_part_arguments(parser)
    parser.add_argument(
        "--bench", required=True, metavar="FILE", help=f"which bench: {options.bench_choices()}"
    )
    parser.add_argument(
        "--offline", action="store_true", help="judge the file alone, and contact no instrument"
    )
    parser.add_argument("--diagram", type=Path, metavar="FILE.html", help="draw the wiring, or each set-up")
    options.add_plan_arguments(parser)


def main(args: Namespace) -> int:
    from ate.bench.access import overdue
    from ate.bench.file import load_bench, locate
    from ate.bench.listing import wiring_list
    from ate.runs.pictures import write_diagram
    from ate.runs.request import plan_work

    sites = 1 + len(load_bench(locate(args.bench)).sites)
    work = plan_work(options.request_from(args, bench=args.bench, sites=sites), examples=True)
    bench, jobs = work.bench, [work.job(site) for site in range(1, sites + 1)]
    if examples := jobs[0].part.examples:
        print(f"Example values stand in for {', '.join(examples)}. A run needs --option for each.\n")
    if args.diagram:
        if args.diagram.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--diagram {args.diagram}: give a name that ends in .html")
        write_diagram(work, args.bench, args.diagram)
        print(f"The diagram is in {args.diagram}.\n")

    print("Instruments")
    all_found = _identify(bench, args.offline)
    calibrations_due = overdue(bench)
    for line in calibrations_due:
        print(f"  {line}")
    ready = all_found and not calibrations_due
    for number, job in enumerate(jobs, 1):
        what = f"site {number}" if sites > 1 else "this bench"
        if job.tour:
            _print_setups(job)
        else:
            print(f"\nWiring of {what}", *(f"  {line}" for line in wiring_list(job.wiring)), sep="\n")
        unable = _unable(job)
        if unable:
            ready = False
            print(f"\nTests that {what} cannot do, which will be NOT_RUN")
            for reason, names in unable.items():
                print(f"  {', '.join(names)}: {reason}")
        else:
            print(f"\nAll tests can be done on {what}.")
    return 0 if ready else BENCH_FAULT


def _print_setups(job: "Job") -> None:
    from ate.runs.pictures import tests_in
    from ate.sequencer.touring import instructions

    assert job.tour
    for index, step in enumerate(instructions(job.tour)):
        lines = [
            *step.moves,
            *step.warnings,
            f"Tests: {', '.join(tests_in(job, index)) or 'steps towards others'}",
        ]
        print(f"\n{step.title}", *(f"  {line}" for line in lines), sep="\n")


def _identify(bench: "BenchFile", offline: bool) -> bool:
    """Print each instrument's identity. False if one is missing or wrong; offline, none counts as missing."""
    from ate.bench import access
    from ate.bench.rack import Rack
    from instruments.clock import RealClock
    from instruments.errors import InstrumentError, UnknownModelError

    width = max(map(len, bench.instruments))
    if offline or access.examples(bench):
        why = "not contacted" if offline else "not contacted, as the file still has example addresses"
        for name, instrument in bench.instruments.items():
            print(f"  {name:{width}}  {instrument.driver} at {instrument.address}: {why}")
        return offline
    all_found = True
    with access.held(bench), closing(Rack(bench, access.visa_manager(bench), RealClock())) as rack:
        for name in bench.instruments:
            try:
                print(f"  {name:{width}}  {rack.identify(name).reply}")
            except UnknownModelError as error:
                print(f"  {name:{width}}  ANOTHER MODEL: {error}")
                all_found = False
            except InstrumentError as error:
                print(f"  {name:{width}}  NOT FOUND: {error}")
                all_found = False
    return all_found


def _unable(job: "Job") -> dict[str, list[str]]:
    """The selected tests that this bench cannot do, by the reason."""
    tests: dict[str, list[str]] = {}
    for temp in job.temps:
        for (name, cell), reason in job.unable(temp).items():
            label = f"{name} cell {cell}" if cell else name
            if (name, cell) in job.selected and label not in tests.get(reason, []):
                tests.setdefault(reason, []).append(label)
    return tests
