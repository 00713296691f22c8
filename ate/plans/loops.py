"""One test of a plan's file written out as several: once for each context, and for each value of `for_each`."""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from msgspec import Struct

from ate.errors import InputError, at, unknown
from ate.files.toml import convert
from ate.methods.keys import Formula, Outputs, Step

Keys = dict[str, Any]  # of one test, as in the file
Sequences = Mapping[str, list[Step]]

MOST_COPIES = 200  # of one test
_VARIABLE = re.compile(r"\$(\w+)")


class Context(Struct, forbid_unknown_fields=True, kw_only=True):
    """A situation in which tests are repeated, such as a full pack or another fault standing."""

    description: str = ""
    set: Step = {}
    start: Outputs = {}
    steps: list[Step | str] = []  # lead into the situation
    on_cells: list[int] | None = None
    when: Formula | None = None
    fit: list[str] = []
    remove: list[str] = []
    floating: dict[str, str] = {}


class _Loops(Struct):
    contexts: list[str] = []
    for_each: dict[str, list[str | int | float]] = {}


def written_out(
    name: str, keys: Keys, contexts: Mapping[str, Context], sequences: Sequences
) -> dict[str, Keys]:
    """The tests that one entry stands for, by name. Without a loop, that is itself alone."""
    loops = convert(keys, _Loops)
    keys = {key: value for key, value in keys.items() if key not in _Loops.__struct_fields__}
    tests = {name: keys}
    if loops.contexts:
        tests = {}
        for context in loops.contexts:
            if context not in contexts:
                raise unknown("context", context, contexts)
            tests[f"{name}_{context}"] = _in_context(keys, contexts[context])
    tests = {name: _with_sequences(keys, sequences) for name, keys in tests.items()}
    for variable, values in loops.for_each.items():
        with at(f"for_each.{variable}"):
            tests = _for_each(tests, variable, values)
    return tests


def _for_each(tests: dict[str, Keys], variable: str, values: list[str | int | float]) -> dict[str, Keys]:
    if not values or len(tests) * len(values) > MOST_COPIES:
        raise InputError(f"a test's loops must come to between 1 and {MOST_COPIES} tests")
    labels = [str(value) for value in values]
    if len(set(labels)) < len(labels) or not all(re.fullmatch(r"\w+", label) for label in labels):
        labels = [str(number) for number in range(1, len(values) + 1)]
    return {
        f"{name}_{label}": _substituted(keys, variable, value)
        for (name, keys), (label, value) in product(tests.items(), zip(labels, values, strict=True))
    }


def _substituted(data: Any, variable: str, value: str | int | float) -> Any:
    """`data` with `$variable` replaced in every key and text."""
    if isinstance(data, dict):
        return {
            str(_substituted(key, variable, value)): _substituted(data[key], variable, value) for key in data
        }
    if isinstance(data, list):
        return [_substituted(item, variable, value) for item in data]
    if data == f"${variable}":
        return value
    if isinstance(data, str):
        return _VARIABLE.sub(lambda found: str(value) if found[1] == variable else found[0], data)
    return data


def _in_context(keys: Keys, context: Context) -> Keys:
    own = convert({key: keys[key] for key in keys.keys() & set(Context.__struct_fields__)}, Context)
    merged = keys | {
        "description": ", ".join(filter(None, (own.description, context.description))),
        "set": _on_top(own.set, context.set),
        "fit": [*own.fit, *context.fit],
        "remove": [*own.remove, *context.remove],
        "floating": own.floating | context.floating,
    }
    if "steps" in keys:
        merged["steps"] = [*context.steps, *own.steps]
        merged["start"] = own.start | context.start
    elif isinstance(before := keys.get("before", []), list):
        merged["before"] = [*context.steps, *before]
    if context.on_cells is not None:
        merged["on_cells"] = [cell for cell in own.on_cells or context.on_cells if cell in context.on_cells]
    if context.when is not None:
        merged["when"] = context.when if own.when is None else f"({own.when}) and ({context.when})"
    return merged


def _on_top(step: Step, over: Step) -> Step:
    """One step that does `step` and then `over`. Later keys win, so those of `over` go last."""
    return {key: level for key, level in step.items() if key not in over} | over


def _with_sequences(keys: Keys, sequences: Sequences) -> Keys:
    """With the steps of each sequence in place of its name."""
    keys = dict(keys)
    for key in ("before", "steps", "then"):
        if not isinstance(keys.get(key), list):
            continue
        steps = []
        for step in keys[key]:
            if not isinstance(step, str):
                steps.append(step)
            elif step in sequences:
                steps += sequences[step]
            else:
                with at(key):
                    raise unknown("sequence", step, sequences)
        keys[key] = steps
    return keys
