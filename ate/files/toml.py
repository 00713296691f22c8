"""TOML files, checked against msgspec Structs."""

import math
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import msgspec

from ate.errors import InputError, unknown
from ate.files.text import read_text

T = TypeVar("T")

MAX_BYTES = 1_000_000
MAX_DEPTH = 20

_STRING = r"""(?:"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_STRING = r'''"""(?:[^\\]|\\[\s\S])*?(?:"{3,5}|\Z)''' + r"|'''[\s\S]*?(?:'{3,5}|\Z)"
# Strings and comments match as a whole, and so are kept as they are.
_PASTED = re.compile(rf"""{_LONG_STRING}|{_STRING}|["'#].*|[^\0-\x7f]""")
_PLAIN = {**dict.fromkeys("\xa0\u2009\u202f\u3000", " "), **dict.fromkeys("\u2212\u2013", "-"), "\u200b": ""}
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+){{{MAX_DEPTH}}}")
_TOML_WORDS = {"object": "table", "str": "text", "float": "number", "int": "integer", "array": "list"}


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
        raise InputError(_fault(data, type, "")) from None


def _check_values(value: Any, keys: list[str]) -> None:
    if len(keys) > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value, 1):
            _check_values(child, [*keys, str(key)])
    elif isinstance(value, float) and math.isnan(value):  # every comparison with it is false
        raise ValueError(f"{'.'.join(keys)}: nan is not a number that can be used")
    elif isinstance(value, int) and abs(value) >= 2**63:
        raise ValueError(f"{'.'.join(keys)}: the number is too large")


def _hint(text: str, error: str) -> str:
    """The likely cause of a syntax error."""
    place = re.search(r"at line (\d+)", error)
    line = re.sub(rf"{_STRING}|#.*", "", text.split("\n")[int(place[1]) - 1][:1000]) if place else ""
    for sign, hint in (
        ("[“”‘’„]", 'use straight quotes, as in "50mV"'),
        (r"= *-?\d+,\d", "write numbers with a decimal point"),
        (r"\d *(?![eE][-+\d])[^\W\d_]+ *(?:[,}\]]|$)", 'put a number with a unit in quotes, as in "50mV"'),
    ):
        if re.search(sign, line):
            return f"; {hint}"
    return ""


def _fault(data: Any, kind: Any, path: str) -> str | None:
    """What is wrong, at the deepest key to blame. msgspec's own paths leave out the keys of a dict."""
    try:
        msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        cause = str(error)
    else:
        return None
    place = f"{path.lstrip('.')}: " if path else ""
    shape = _shape(data, kind)
    if _is_struct(shape) and shape.__struct_config__.forbid_unknown_fields:
        keys = shape.__struct_encode_fields__
        for key in data:
            if key not in keys and key != shape.__struct_config__.tag_field:
                return f"{place}{unknown('key', key, keys)}"
    for step, child, child_kind in _children(data, shape):
        if fault := _fault(child, child_kind, path + step):
            return fault
    cause = cause.replace("Object missing required field", "missing key").replace(" | null", "")
    if cause.startswith("Expected"):
        cause = re.sub(r"\w+", lambda word: _TOML_WORDS.get(word[0], word[0]), cause).replace("`", "")
    return place + cause[0].lower() + cause[1:].replace(" | ", " or ").replace("`", "'")


def _is_struct(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)


def _shape(data: Any, kind: Any) -> Any:
    """The container type that `data` was meant to be, among those that `kind` allows."""
    origin = get_origin(kind)
    if origin is Annotated:
        return _shape(data, get_args(kind)[0])
    if origin in (Union, UnionType):
        return next(filter(None, (_shape(data, member) for member in get_args(kind))), None)
    if isinstance(data, dict) and _is_struct(kind):
        config = kind.__struct_config__
        return kind if data.get(config.tag_field, config.tag) == config.tag else None
    fits = origin is dict if isinstance(data, dict) else isinstance(data, list) and origin in (list, tuple)
    return kind if fits else None


def _children(data: Any, shape: Any) -> Iterator[tuple[str, Any, Any]]:
    arguments = get_args(shape)
    if _is_struct(shape):
        for field in msgspec.structs.fields(shape):
            if field.encode_name in data:
                yield f".{field.encode_name}", data[field.encode_name], field.type
    elif get_origin(shape) is dict:
        for key, value in data.items():
            yield f".{key}", value, arguments[1]
    elif get_origin(shape) is list or ... in arguments:
        for number, value in enumerate(data, 1):
            yield f"[{number}]", value, arguments[0]
