"""Where data files are looked for: the user's library folders, then the shipped data."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ate.errors import InputError

Kind = Literal["limits", "testplans", "benches"]

_PACKAGE = Path(__file__).resolve().parent.parent


def is_library(folder: Path) -> bool:
    try:
        return (folder / "limits").is_dir() or (folder / "testplans").is_dir()
    except OSError as error:
        raise InputError(f"{folder}: cannot look into the folder: {error.strerror}") from None


def folders(kind: Kind, library: Sequence[Path] = ()) -> list[Path]:
    """The folders that hold files of this kind. The first one wins."""
    packaged = _PACKAGE / "data" / kind
    if kind == "benches":
        return [packaged]
    for folder in library:
        # Passing over a mistyped folder would judge chips by the shipped limits instead of the user's.
        if not is_library(folder):
            raise InputError(f"{folder}: a library is a folder with limits/ or testplans/ in it")
    shipped = packaged if packaged.is_dir() else _PACKAGE.parent / kind  # a wheel, or a checkout
    return [*(folder / kind for folder in library if (folder / kind).is_dir()), shipped]


def find(kind: Kind, filename: str, library: Sequence[Path] = ()) -> Path:
    """The file of that name. Its case is ignored, so a library works alike on Windows and Linux.

    A workbook can stand in for a CSV file.
    """
    searched = folders(kind, library)
    names = {filename.lower(), re.sub(r"\.csv$", ".xlsx", filename.lower())}
    for folder in searched:
        found = sorted(path for path in folder.glob("*") if path.name.lower() in names)
        if len(found) > 1:
            raise InputError(
                f"{folder}: holds both {found[0].name} and {found[1].name}; keep the one that counts"
            )
        if found:
            return found[0]
    raise InputError(f"no {filename} in {' or '.join(map(str, searched))}")
