"""Noticing a lab's own `instruments.py` or `reports.py` that Python would import in place of ours.

This module imports neither package, and so it cannot use the errors of `ate.errors` either.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("instruments", "reports")
_INSTALLED_IN = Path(__file__).resolve().parent.parent  # the three packages lie side by side


def refuse_name_clash() -> None:
    """Raise an `ImportError` that names every file in the way. None of those files is run."""
    lines = []
    for name in _PACKAGES:
        found = _what_python_finds(name)
        if found is not None and found.resolve() != (_INSTALLED_IN / name).resolve():
            lines.append(
                f"{found} is in the way: Python imports it in place of ate-bench's own package {name!r}. "
                f"Rename it, for example to lab_{found.name}, and change your imports of it to match."
            )
    if lines:
        raise ImportError("\n".join(lines))


def _what_python_finds(name: str) -> Path | None:
    """The file, or the package's folder, that `import name` gives.

    A folder without `__init__.py`, such as one that holds a lab's reports, hides no package and gives None.
    """
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        spec = find_spec(name)
        file = spec.origin if spec else None
    if file is None:
        return None
    path = Path(file)
    return path.parent if path.stem == "__init__" else path
