"""Where data files are looked for: the user's library folders, then the shipped data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ate.errors import InputError

Kind = Literal["limits", "testplans", "benches"]

_PACKAGE = Path(__file__).resolve().parent.parent


def folders(kind: Kind, library: Sequence[Path] = ()) -> list[Path]:
    """The folders that hold files of this kind. The first one wins."""
    packaged = _PACKAGE / "data" / kind
    if kind == "benches":
        return [packaged]
    for folder in library:
        # Passing over a mistyped folder would judge chips by the shipped limits instead of the user's.
        if not any((folder / name).is_dir() for name in ("limits", "testplans")):
            raise InputError(f"{folder}: a library is a folder with limits/ or testplans/ in it")
    shipped = packaged if packaged.is_dir() else _PACKAGE.parent / kind  # a wheel, or a checkout
    return [*(folder / kind for folder in library if (folder / kind).is_dir()), shipped]


def find(kind: Kind, filename: str, library: Sequence[Path] = ()) -> Path:
    """The file of that name. Its case is ignored, so a library works alike on Windows and Linux."""
    searched = folders(kind, library)
    for folder in searched:
        for path in sorted(folder.glob("*")):
            if path.name.lower() == filename.lower():
                return path
    raise InputError(f"no {filename} in {' or '.join(map(str, searched))}")
