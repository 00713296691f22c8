"""`ate coverage`: proof that a plan still catches bad chips."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import closing
from typing import TYPE_CHECKING

from ate.cli import options
from ate.errors import InputError

if TYPE_CHECKING:
    from ate.authoring.structural import Finding
    from ate.plans import Plan
    from ate.runs.request import Request

_CAUGHT, _MISSED, _WAIVED, _NO_EFFECT = "caught", "missed", "waived", "no effect"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_part_arguments(parser)
    options.add_plan_arguments(parser)
    add = parser.add_argument
    add(
        "--sim-bench",
        default="keysight",
        metavar="NAME",
        help=f"which bench to simulate: {options.bench_choices()}",
    )
    options.add_realism_argument(parser)
    add("--guard-band", type=float, default=0.0, metavar="R")
    add(
        "--beyond",
        type=float,
        default=5.0,
        metavar="PERCENT",
        help="how far out, of the limits' width (default 5)",
    )
    add("--structural", action="store_true", help="plant defects of structure, and not values beyond a limit")
    add(
        "--defect",
        action="append",
        default=[],
        metavar="TEXT",
        help="with --structural: only defects with this in their name, and say which test catches each",
    )


def main(args: Namespace) -> int:
    from ate.sim.bench import Chips

    if not 0 < args.beyond <= 100:
        raise InputError("--beyond takes per cent, above 0 and up to 100")
    if args.defect and not args.structural:
        raise InputError("--defect needs --structural")
    typical = Chips(typical=True, realism=options.realism_from(args))
    request = options.request_from(args, chips=typical, bench=args.sim_bench, guard_band=args.guard_band)
    return (
        _structural(request, args.defect) if args.structural else _beyond_limits(request, args.beyond / 100)
    )


def _beyond_limits(request: "Request", share: float) -> int:
    from ate.authoring.coverage import cases
    from reports.units import engineering

    caught = missed = 0
    for case in cases(request, share):
        if case.verdict == "FAIL":
            caught += 1
            continue
        missed += 1
        value = engineering(case.value, case.unit, apart=(case.limit,))
        limit = engineering(case.limit, case.unit, apart=(case.limit,))
        print(
            f"{case.planted} = {value} (limit {limit}) at {case.temp:g} °C {_miss(case.verdict)}", flush=True
        )
    if caught + missed == 0:
        raise InputError("no limit applies at that temperature, so there is nothing to plant")
    print(f"Simulated: the {request.plan} plan catches {caught} of {caught + missed} planted defects.")
    return 1 if missed else 0


def _structural(request: "Request", wanted: list[str]) -> int:
    from ate.authoring.structural import FaultSimulator

    counts: Counter[str] = Counter()
    with closing(FaultSimulator(request)) as simulator:
        plan, defects = simulator.job.plan, simulator.defects
        names = {defect.name for defect in defects}
        for name in sorted({*plan.waivers, *plan.no_effect} - names):
            print(f"The plan excuses a defect that this chip file does not give: {name}")
        if wanted:
            defects = [defect for defect in defects if any(text in defect.name for text in wanted)]
        if not defects:
            raise InputError("there is no such defect" if wanted else "the chip file gives no defects")
        for defect in defects:
            counts[_report(simulator.simulate(defect), plan, name_catcher=bool(wanted))] += 1
    total = len(defects) - counts[_NO_EFFECT]
    print(
        f"Simulated: the {request.plan} plan catches {counts[_CAUGHT]} of {total} structural defects"
        f" ({100 * counts[_CAUGHT] / max(total, 1):.1f} %). Escapes: {counts[_MISSED]}. Waived: {counts[_WAIVED]}."
        f" Not counted, as they change nothing at the pins: {counts[_NO_EFFECT]}."
    )
    return 1 if counts[_MISSED] else 0


def _report(finding: "Finding", plan: "Plan", name_catcher: bool) -> str:
    """Print what there is to say of one defect, and return how it counts."""
    from reports.units import label

    name = finding.defect.name
    if finding.caught_by:
        if name in plan.waivers or name in plan.no_effect:
            print(
                f'"{name}" is caught by {label(finding.caught_by)}, so the plan need not excuse it.',
                flush=True,
            )
        elif name_catcher:
            print(f'"{name}" is caught by {label(finding.caught_by)}. {finding.caught_by.note}', flush=True)
        return _CAUGHT
    if name in plan.no_effect:
        print(f'"{name}" has no effect: {plan.no_effect[name]}', flush=True)
        return _NO_EFFECT
    if name in plan.waivers:
        print(f'"{name}" is waived: {plan.waivers[name]}', flush=True)
        return _WAIVED
    why = "A test gets there, but does not notice." if finding.exercised else "No test gets there."
    print(f'"{name}" {_miss(finding.verdict)}. {why} {finding.defect.advice}.', flush=True)
    return _MISSED


def _miss(verdict: str) -> str:
    return "ESCAPES" if verdict == "PASS" else f"is not caught, but gets {verdict}"
