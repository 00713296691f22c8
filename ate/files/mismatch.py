"""Saying where, and why, data does not fit a msgspec Struct, in the words of a TOML file."""

import re
from collections.abc import Iterator
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec

from ate.errors import unknown

_TOML_WORDS = {"object": "table", "str": "text", "float": "number", "int": "integer", "array": "list"}


def mismatch(data: Any, kind: Any, path: str = "") -> str | None:
    """What is wrong, at the deepest key to blame, or None if `data` fits.

    msgspec's own paths leave out the keys of a dict.
    """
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
        if fault := mismatch(child, child_kind, path + step):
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
        for member in get_args(kind):
            if shape := _shape(data, member):
                return shape
        return None
    if isinstance(data, dict) and _is_struct(kind):
        config = kind.__struct_config__
        return kind if data.get(config.tag_field, config.tag) == config.tag else None
    if isinstance(data, dict) and origin is dict:
        return kind
    if isinstance(data, list) and origin in (list, tuple):
        return kind
    return None


def _children(data: Any, shape: Any) -> Iterator[tuple[str, Any, Any]]:
    """For everything directly inside `data`: its step in the key path, its value and its type."""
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
