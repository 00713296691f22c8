"""Building a part from its family's part file and a limit table."""

import ast
import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, replace
from keyword import iskeyword
from pathlib import Path

from ate.errors import InputError, at, match
from ate.files.toml import convert, read_toml
from ate.formulas.expressions import expression, syntax
from ate.formulas.quantities import base_unit, parse_quantity, parse_unit, split_quantity
from ate.parts.limits import Limits, Parameter
from ate.parts.options import Option, check_names, check_rules, choose, read_option
from ate.parts.part import Part
from ate.parts.pins import Pin, Rating, read_component, read_pin, read_ratings
from ate.parts.schema import PartFile, Value, VariantEntry
from ate.parts.table import VDD, read_limits

MOST = {"pins": 128, "parameters": 1000, "options": 100, "rules": 100, "variants": 1000, "board": 100}


@dataclass(frozen=True)
class Listing:
    """A part that can be loaded, before its options are chosen."""

    name: str
    path: Path
    file: PartFile
    constants: dict[str, float]
    options: dict[str, Option]  # those left to choose
    units: dict[str, str]  # of the constants and options; empty where a constant names none
    sources: dict[str, str]  # this variant's own names for the table's sources

    @property
    def family(self) -> str:
        return self.path.stem


def read_family(path: Path) -> list[Listing]:
    """Each variant in a part file, or the family itself if it has none."""
    data = read_toml(path)
    with at(path):
        file = convert(data, PartFile)
        for key, most in MOST.items():
            if len(getattr(file, key)) > most:
                raise InputError(f"{key}: a part file may have at most {most}")
        _check_spelling("pins", file.pins)
        _check_spelling("parameters", file.parameters, reserved=VDD)
        _check_spelling("options", file.options, reserved=VDD)
        variants = file.variants or {path.stem: VariantEntry()}
        return [_listing(name, variant, path, file) for name, variant in variants.items()]


def _check_spelling(key: str, names: Iterable[str], reserved: str = "") -> None:
    """Names appear in expressions, and are typed in any case."""
    seen = set()
    for name in names:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
            raise InputError(f"{key}: {name!r} must be a letter followed by up to 63 letters, digits or _")
        if name == reserved or iskeyword(name):
            raise InputError(f"{key}: {name!r} has its own meaning in expressions; choose another name")
        if name.lower() in seen:
            raise InputError(f"{key}: {name!r} differs from another name only in case")
        seen.add(name.lower())


def _listing(name: str, variant: VariantEntry, path: Path, file: PartFile) -> Listing:
    _check_spelling(f"variants.{name}.constants", variant.constants, reserved=VDD)
    if not re.fullmatch(r"\w[\w .+#()-]{0,63}", name):  # it becomes part of a folder's name
        raise InputError(f"a part's name is up to 64 letters, digits, spaces and . + # ( ) - _, not {name!r}")
    constants, options, units = {}, {}, {}
    for key, value in variant.constants.items():
        with at(f"variants.{name}.constants.{key}"):
            stated = file.options.get(key) or file.parameters.get(key)
            constants[key] = parse_quantity(str(value), parse_unit(stated.unit)[0] if stated else None)
            units[key] = parse_unit(quantity[1])[0] if (quantity := split_quantity(str(value))) else ""
    known = [*constants, *file.options]
    for key, entry in file.options.items():
        with at(f"options.{key}"):
            option = read_option(entry)
            for example in option.examples:
                check_names(example, known)
        units[key] = option.unit
        if key not in constants:
            options[key] = option
    with at("rules"):
        for rule in file.rules:
            check_names(rule, known)
    return Listing(name, path, file, constants, options, units, variant.sources)


def build_part(listing: Listing, table: Path, given: Mapping[str, Value], examples: bool) -> Part:
    file = listing.file
    with at(listing.name):
        options, filled = choose(listing.options, listing.constants, given, examples)
        check_rules(file.rules, options)
    with at(listing.path):
        if file.operating[0] > file.operating[1]:
            raise InputError("operating: give the lower temperature first")
        supply, taps = _stack(file)
        pins, ratings = _pins(file, supply, taps[-1])
        board, units = {}, {}
        for name, component in file.board.items():
            with at(f"board.{name}"):
                board[name] = read_component(name, component, list(pins), options, listing.units)
        for name, entry in file.parameters.items():
            with at(f"parameters.{name}"):
                units[name] = base_unit(entry.unit)

    rows = {
        name: [
            replace(
                row,
                source=listing.sources.get(row.source, row.source),
                conditions=row.conditions or file.parameters[name].conditions,
            )
            for row in own
        ]
        for name, own in read_limits(table, units, listing.units).items()
    }
    limits = Limits(rows, options)
    return Part(
        name=listing.name,
        family=listing.family,
        datasheet=file.datasheet,
        files=(listing.path, table),
        options=options,
        examples=filled,
        operating=file.operating,
        pins=pins,
        taps=taps,
        supply=supply,
        ratings=ratings,
        board=board,
        board_options={
            name: option.unit
            for name, option in listing.options.items()
            if any(name in expression(each.ohms or each.farads or 0).names for each in file.board.values())
        },
        parameters={
            name: Parameter(name, units[name], each.description, each.per_cell, each.span, limits.needs[name])
            for name, each in file.parameters.items()
        },
        limits_hash=_hash(limits, options, ratings, file.operating),
        _limits=limits,
    )


def _stack(file: PartFile) -> tuple[str, tuple[str, ...]]:
    with at("taps"):
        taps = tuple(match("pin", tap, file.pins) for tap in file.taps)
        if len(set(taps)) < max(len(taps), 2):
            raise InputError("list two or more different pins, from the top of the stack to ground")
    with at("supply"):
        return match("pin", file.supply, [pin for pin in file.pins if pin != taps[-1]]), taps


def _pins(file: PartFile, supply: str, ground: str) -> tuple[dict[str, Pin], tuple[Rating, ...]]:
    names, pins = list(file.pins), {}
    ratings: list[Rating] = []
    for name, entry in file.pins.items():
        with at(f"pins.{name}"):
            own = read_ratings(name, entry, names, ground)
            pins[name] = read_pin(name, entry, own, names, (supply, ground))
        ratings += own
    return pins, tuple(ratings)


def _hash(
    limits: Limits, options: dict[str, float], ratings: tuple[Rating, ...], operating: tuple[float, float]
) -> str:
    """Covers what decides a verdict, and not encoding, spacing, row order, prefixes or wording."""
    rows = sorted(
        repr(
            (
                name,
                row.band,
                row.vdd,
                [ast.unparse(syntax(c)) if isinstance(c, str) else c for c in row.cells],
            )
        )
        for name, own in limits.rows.items()
        for row in own
    )
    facts = rows, sorted(options.items()), sorted(map(astuple, ratings)), operating
    return hashlib.sha256(repr(facts).encode("utf-8")).hexdigest()
