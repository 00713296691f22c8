"""Finding a part by name, in the user's library or among the shipped ones."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ate.errors import InputError, unknown
from ate.files.library import find, folders
from ate.parts.build import build_part
from ate.parts.family import Listing, read_family
from ate.parts.part import Part


def list_parts(library: Sequence[Path] = ()) -> list[Listing]:
    """Every part, by name. A library's part file hides a shipped one of the same name."""
    parts: dict[str, Listing] = {}
    families = set()
    for folder in folders("limits", library):
        for path in sorted(folder.glob("*.toml")):
            name = path.name.lower()
            if name in families or name.endswith(".chip.toml") or name.startswith("."):
                continue
            families.add(name)
            for part in read_family(path):
                first = parts.setdefault(_key(part.name), part)
                if first is not part and first.path.parent == folder:
                    raise InputError(f"{path}: {part.name} is already defined in {first.path}")
    return [parts[key] for key in sorted(parts)]


def load_part(
    name: str,
    options: Mapping[str, str | float] = {},
    *,
    library: Sequence[Path] = (),
    limits: Path | None = None,
    examples: bool = False,
) -> Part:
    """`limits` replaces the family's table. With `examples`, options not given take example values."""
    parts = list_parts(library)
    for part in parts:
        if _key(part.name) == _key(name):
            table = limits or find("limits", f"{part.family}.csv", library)
            return build_part(part, table, options, examples)
    if variants := [part.name for part in parts if _key(part.family) == _key(name)]:
        raise InputError(f"{name} is a family; choose one of its parts: {', '.join(variants)}")
    raise unknown("part", name, [part.name for part in parts])


def _key(name: str) -> str:
    return re.sub(r"[-\s]", "", name).lower()
