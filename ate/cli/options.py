"""Arguments that several commands share."""

import platform
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ate.errors import InputError, at
from ate.files.library import folders

if TYPE_CHECKING:
    from ate.parts import Part
    from ate.runs.request import Request
    from ate.sim.bench import Chips


def shipped_benches() -> list[str]:
    return sorted(path.stem for path in folders("benches")[0].glob("*.toml"))


def bench_choices() -> str:
    """For the help of an argument that takes a bench."""
    return f"{', '.join(shipped_benches())} or a file"


def add_library_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--library",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="a folder with your own limits/ and testplans/, searched before the shipped ones",
    )


def add_part_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("part", metavar="PART", help="a name from `ate parts`")
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an ordering option, such as VCU=4.25; repeat for each",
    )
    parser.add_argument(
        "--limits", type=Path, metavar="FILE", help="a limit table to use instead of the part's"
    )
    add_library_argument(parser)


def part_from(args: Namespace, examples: bool) -> "Part":
    from ate.parts import load_part

    options = pairs(args.option, "--option")
    return load_part(args.part, options, library=args.library, limits=args.limits, examples=examples)


def pairs(values: Iterable[str] | None, flag: str) -> dict[str, str]:
    """The NAME=VALUE arguments given to `flag`."""
    found: dict[str, str] = {}
    for text in values or ():
        name, _, value = (piece.strip() for piece in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
        if name.lower() in map(str.lower, found):
            raise InputError(f"{flag} {name} is given twice")
        found[name] = value
    return found


def temperature(text: str) -> float:
    """A `--temp` argument, in °C."""
    from ate.formulas.quantities import parse_quantity, parse_unit, split_quantity

    with at("--temp"):
        quantity = split_quantity(text)
        if quantity and parse_unit(quantity[1])[1]:  # the K of 298K would be read as kilo
            raise InputError(f"give {text!r} in °C")
        return parse_quantity(text, "°C")


def add_plan_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--plan",
        choices=("screen", "characterize"),
        default="screen",
        help="screen stops at a chip's first failure; characterize goes on, and uses no value from test mode",
    )
    add(
        "--only",
        action="append",
        default=[],
        metavar="NAME",
        help="test this parameter alone, so that no chip gets bin 1; repeat for more",
    )
    add(
        "--temp", action="append", default=[], metavar="C", help="a temperature (default 25); repeat for more"
    )
    add(
        "--method", choices=("fast", "sweep"), default="fast", help="sweep is the datasheet's plain, slow way"
    )


def request_from(args: Namespace, **more: Any) -> "Request":
    """From the part and plan arguments."""
    from ate.runs.request import Request

    return Request(
        args.part,
        plan=args.plan,
        method=args.method,
        only=args.only,
        temps=[temperature(text) for text in args.temp] or [25.0],
        options=pairs(args.option, "--option"),
        limits=args.limits,
        library=args.library,
        **more,
    )


def add_chip_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("simulated chips").add_argument
    add("--seed", type=int, default=0, metavar="N", help="which chips and instrument errors are drawn")
    add("--sim-typical", action="store_true", help="give each value its typical")
    add("--sim-set", action="append", default=[], metavar="NAME[.CELL]=VALUE", help="plant a true value")
    add("--sim-defects", type=float, default=0.0, metavar="FRACTION", help="the share of chips that are bad")
    add(
        "--sim-fault",
        action="append",
        default=[],
        metavar="FAULT",
        help="empty, open:PIN, short:PIN:PIN, high:OUTPUT or low:OUTPUT",
    )
    add_realism_argument(parser)


def add_realism_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--sim-realism",
        choices=("ideal", "normal", "harsh"),
        help="how far the simulated bench and chips are from ideal (default: normal)",
    )


def realism_from(args: Namespace) -> str:
    from ate.sim.realism import DEFAULT_LEVEL

    return args.sim_realism or DEFAULT_LEVEL


def chips_from(args: Namespace) -> "Chips":
    from ate.sim.bench import Chips

    planted = pairs(args.sim_set, "--sim-set")
    faults = tuple(args.sim_fault)
    return Chips(args.seed, args.sim_typical, planted, args.sim_defects, faults, realism_from(args))


def add_bench_arguments(parser: ArgumentParser) -> None:
    """A real bench or a simulated one, and its chips."""
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--sim", action="store_true", help="use a simulated bench and simulated chips")
    add("--bench", metavar="FILE", help="use the real instruments of this bench file")
    parser.add_argument(
        "--sim-bench",
        metavar="NAME",
        help=f"which bench to simulate: {bench_choices()}",
    )
    add_chip_arguments(parser)


def bench_from(args: Namespace) -> dict[str, Any]:
    """The request's `bench` and `chips`."""
    from ate.runs.request import DEFAULT_BENCH

    if args.sim:
        return {"bench": args.sim_bench or DEFAULT_BENCH, "chips": chips_from(args)}
    chips_described = args.sim_typical or args.sim_set or args.sim_defects or args.sim_fault
    if args.sim_bench or args.sim_realism or chips_described:
        raise InputError("the --sim-... flags need --sim; for a served bench give them to `ate sim serve`")
    return {"bench": args.bench}


def add_lot_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the lot").add_argument
    add("--lot", default="", metavar="ID")
    add("--operator", default="", metavar="NAME")
    add("--station", default=platform.node(), metavar="NAME", help="default: this computer's name")
    add("--sites", type=int, default=1, metavar="N", help="test this many chips, or trays, side by side")
    add(
        "--guard-band",
        type=float,
        default=0.0,
        metavar="R",
        help="accept only R times the uncertainty inside the limits",
    )
    add(
        "--retest",
        type=int,
        default=0,
        metavar="N",
        help="after a contact failure or a marginal value, test a chip up to N more times",
    )
    add(
        "--stop-after-fails",
        type=int,
        metavar="N",
        help="stop the line after N failures in a row on one site",
    )
    add("--stop-below-yield", type=float, metavar="PERCENT", help="stop it when the last 50 chips yield less")
    add("--resume", action="store_true", help="finish the run in --out, or the newest of this part and lot")
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one under runs/)")


def lot_from(args: Namespace) -> dict[str, Any]:
    """The request's fields for those arguments."""
    from ate.sequencer.lot import Rules

    plain = {
        name: getattr(args, name)
        for name in ("lot", "operator", "station", "sites", "guard_band", "resume", "out")
    }
    return plain | {"rules": Rules(args.retest, args.stop_after_fails, args.stop_below_yield)}
