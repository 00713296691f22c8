"""The part of Lua that commands a TSP instrument: assignments and calls, of numbers, names and lists."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from instruments.errors import RefusedError

SYNTAX_ERROR, RUNTIME_ERROR = -285, -286
NUMBER = re.compile(r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
NAME = re.compile(r"[A-Za-z_]\w*(?:\.[A-Za-z_]\w*|\[\d+\])*")
TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\S")


class Call(NamedTuple):
    name: str
    arguments: list[Any]  # each a float, a name, a list or a call


class Assignment(NamedTuple):
    name: str
    value: Any


@lru_cache(maxsize=4096)
def parse(message: str) -> list[Call | Assignment]:
    return [statement for part in message.split(";") for statement in _statements(part)]


@lru_cache(maxsize=4096)
def _statements(text: str) -> list[Call | Assignment]:
    tokens = ["", *reversed(TOKEN.findall(text))]  # the next one is last, and "" ends them
    statements: list[Call | Assignment] = []
    while tokens[-1]:
        first = _expression(tokens, 0)
        if isinstance(first, Call):
            statements.append(first)
        elif isinstance(first, str) and tokens.pop() == "=":
            statements.append(Assignment(first, _expression(tokens, 0)))
        else:
            raise RefusedError(SYNTAX_ERROR)
    return statements


def _expression(tokens: list[str], depth: int) -> Any:
    token = tokens.pop()
    if NUMBER.fullmatch(token):
        return float(token)
    if token == "{":
        return _items(tokens, "}", depth + 1)
    if not NAME.fullmatch(token):
        raise RefusedError(SYNTAX_ERROR)
    if tokens[-1] != "(":
        return token
    tokens.pop()
    return Call(token, _items(tokens, ")", depth + 1))


def _items(tokens: list[str], end: str, depth: int) -> list[Any]:
    items: list[Any] = []
    while tokens[-1] != end:
        if depth > 50 or (items and tokens.pop() != ","):
            raise RefusedError(SYNTAX_ERROR)
        items.append(_expression(tokens, depth))
    tokens.pop()
    return items
