"""TOML files, checked against msgspec Structs."""

import math
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ate.errors import InputError
from ate.files.mismatch import mismatch
from ate.files.text import read_text

T = TypeVar("T")

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
_INTEGER_LIMIT = 2**63  # TOML's own
_HINT_CHARACTERS = 1000  # how much of a line is searched for the cause of an error

_STRING = r"""(?:"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_STRING = r'''"""(?:[^\\]|\\[\s\S])*?(?:"{3,5}|\Z)''' + r"|'''[\s\S]*?(?:'{3,5}|\Z)"
# Strings and comments match as a whole, and so are kept as they are.
_PASTED = re.compile(rf"""{_LONG_STRING}|{_STRING}|["'#].*|[^\0-\x7f]""")
_PLAIN = {**dict.fromkeys("\xa0\u2009\u202f\u3000", " "), **dict.fromkeys("\u2212\u2013", "-"), "\u200b": ""}
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+){{{MAX_DEPTH}}}")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's contents. Errors name the file."""
    text = _PASTED.sub(lambda found: _PLAIN.get(found[0], found[0]), read_text(path, MAX_BYTES))
    try:
        if _DEEP_KEY.search(text):  # tomllib's time grows with the square of a key's length
            raise RecursionError
        data = tomllib.loads(text)
        _check_values(data, [])
    except ValueError as error:
        raise InputError(f"{path}: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: values may nest at most {MAX_DEPTH} deep") from None
    return data


def convert(data: Any, type: type[T]) -> T:
    """`data` as `type`. Errors give the key path; wrap the call in `at(path)` to add the file."""
    try:
        return msgspec.convert(data, type)
    except msgspec.ValidationError:
        raise InputError(mismatch(data, type)) from None


def _check_values(value: Any, keys: list[str]) -> None:
    if len(keys) > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, dict):
        for key, child in value.items():
            _check_values(child, [*keys, key])
    elif isinstance(value, list):
        for number, child in enumerate(value, 1):
            _check_values(child, [*keys, str(number)])
    elif isinstance(value, float) and math.isnan(value):  # every comparison with it is false
        raise ValueError(f"{'.'.join(keys)}: nan is not a number that can be used")
    elif isinstance(value, int) and abs(value) >= _INTEGER_LIMIT:
        raise ValueError(f"{'.'.join(keys)}: the number is too large")


def _hint(text: str, error: str) -> str:
    """The likely cause of a syntax error."""
    place = re.search(r"at line (\d+)", error)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1][:_HINT_CHARACTERS]
    line = re.sub(rf"{_STRING}|#.*", "", line)
    for sign, hint in (
        ("[“”‘’„]", 'use straight quotes, as in "50mV"'),
        (r"= *-?\d+,\d", "write numbers with a decimal point"),
        (r"\d *(?![eE][-+\d])[^\W\d_]+ *(?:[,}\]]|$)", 'put a number with a unit in quotes, as in "50mV"'),
    ):
        if re.search(sign, line):
            return f"; {hint}"
    return ""
