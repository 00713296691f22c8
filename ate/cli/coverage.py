"""`ate coverage`: proof that a plan still catches bad chips."""

from argparse import ArgumentParser, Namespace

from ate.cli import options
from ate.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    options.add_part_arguments(parser)
    options.add_plan_arguments(parser)
    add = parser.add_argument
    add("--sim-bench", default="keysight", metavar="NAME", help="which bench to simulate")
    add("--guard-band", type=float, default=0.0, metavar="R")
    add(
        "--beyond",
        type=float,
        default=5.0,
        metavar="PERCENT",
        help="how far out, of the limits' width (default 5)",
    )


def main(args: Namespace) -> int:
    from ate.authoring.coverage import cases
    from reports.units import engineering

    if not 0 < args.beyond <= 100:
        raise InputError("--beyond takes per cent, above 0 and up to 100")
    request = options.request_from(args, bench=args.sim_bench, guard_band=args.guard_band)
    caught = missed = 0
    for case in cases(request, args.beyond / 100):
        if case.verdict == "FAIL":
            caught += 1
            continue
        missed += 1
        value = engineering(case.value, case.unit, apart=(case.limit,))
        limit = engineering(case.limit, case.unit, apart=(case.limit,))
        what = "ESCAPES" if case.verdict == "PASS" else f"is not caught, but gets {case.verdict}"
        print(f"{case.planted} = {value} (limit {limit}) at {case.temp:g} °C {what}", flush=True)
    if caught + missed == 0:
        raise InputError("no limit applies at that temperature, so there is nothing to plant")
    print(f"Simulated: the {args.plan} plan catches {caught} of {caught + missed} planted defects.")
    return 1 if missed else 0
