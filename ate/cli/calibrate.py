"""`ate calibrate`: check and measure a bench, with its socket empty."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from ate.cli import options
from ate.cli.status import BENCH_FAULT, after_signal
from ate.errors import InputError, StoppedError

if TYPE_CHECKING:
    from ate.calibration.record import SiteCalibration
    from ate.runs.request import Request


def add_arguments(parser: ArgumentParser) -> None:
    options.add_part_arguments(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--sim", action="store_true", help="calibrate a simulated bench")
    add("--bench", metavar="FILE", help="calibrate the real instruments of this bench file")
    parser.add_argument(
        "--sim-bench", metavar="NAME", help=f"which bench to simulate: {options.bench_choices()}"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="which instrument errors are drawn")
    options.add_realism_argument(parser)


def main(args: Namespace) -> int:
    from ate.calibration.file import check_writable, path_for, save
    from ate.runs.calibrating import Calibrator
    from ate.runs.signals import StopRequest

    request = _request(args)
    calibrator = Calibrator(request)
    path = path_for(request.bench, calibrator.work.part.family, args.sim)
    check_writable(path)
    with StopRequest() as stop:
        try:
            calibration = calibrator.run(partial(print, flush=True), stop)
        except StoppedError:
            print("Stopped. Nothing was saved.", file=sys.stderr)
            return after_signal(stop.signal or 0)
        finally:
            for danger in calibrator.dangers:
                print(danger, file=sys.stderr)
        save(calibration, path)
    for number, site in enumerate(calibration.sites, 1):
        if len(calibration.sites) > 1:
            print(f"\nSite {number}")
        print(*_summary(site), sep="\n")
    if calibration.simulated:
        print("\nSIMULATED: no real instrument was measured.")
    if calibration.findings:
        print("\nFaults", *(f"  {finding}" for finding in calibration.findings), sep="\n")
        print(f"\nSaved in {path}. Runs will not apply it: mend the faults, and calibrate again.")
    elif calibrator.work.bench.by_hand:
        print(f"\nEvery command was accepted. Saved in {path}.")
    else:
        print(f"\nNo fault was found. Saved in {path}, where runs will find it.")
    return BENCH_FAULT if calibration.findings or calibrator.dangers else 0


def _request(args: Namespace) -> "Request":
    from ate.bench.file import load_bench, locate
    from ate.runs.request import DEFAULT_BENCH, Request
    from ate.sim.bench import Chips

    if not args.sim and (args.sim_bench or args.sim_realism):
        raise InputError("the --sim-... flags need --sim; for a served bench give them to `ate sim serve`")
    bench = (args.sim_bench or DEFAULT_BENCH) if args.sim else args.bench
    return Request(
        args.part,
        Chips(args.seed, realism=options.realism_from(args)) if args.sim else None,
        bench,
        options=options.pairs(args.option, "--option"),
        limits=args.limits,
        library=args.library,
        sites=1 + len(load_bench(locate(bench)).sites),
    )


def _summary(site: "SiteCalibration") -> Iterator[str]:
    from reports.units import engineering

    def shown(value: float, unit: str) -> str:
        return engineering(value, unit, digits=3)

    sections = {
        "A message": {
            name: f"{shown(took.median_s, 's')}, at most {shown(took.longest_s, 's')}"
            for name, took in site.latency.items()
        },
        "Settling to 5 %": {
            name: f"{shown(took.rise_s, 's')} up, {shown(took.fall_s, 's')} down, seen by {took.seen_by}"
            for name, took in site.settling.items()
        },
        "Leakage at 10 V": {
            name: f"{shown(10 * size.value, 'A')} ± {shown(10 * size.uncertainty, 'A')}"
            for name, size in site.leakage_amps_per_volt.items()
        },
        "Stray capacitance": {
            name: f"{shown(size.value, 'F')} ± {shown(size.uncertainty, 'F')}"
            for name, size in site.stray_farads.items()
        },
    }
    for title, rows in sections.items():
        if rows:
            yield f"\n{title}"
            width = max(map(len, rows))
            yield from (f"  {name:{width}}  {text}" for name, text in rows.items())
    if site.not_checked:
        yield "\nNot checked"
        yield from (f"  {line}" for line in site.not_checked)
