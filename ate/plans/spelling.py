"""Earlier spellings of a plan's keys, which are still read."""

from typing import Any

from ate.errors import InputError, at

_KEYS = {"patience": "timeout", "wake": "power_up_delay", "lag": "measured_delay", "slack": "jitter"}
_APPROACHES = {"halves": "binary", "steps": "linear"}


def respelled(plan: dict[str, Any]) -> dict[str, Any]:
    """A plan's data with today's spellings. What is malformed is left for the checks that follow."""
    plan = _renamed(plan)
    for section in ("tests", "templates"):
        if isinstance(plan.get(section), dict):
            tests = plan[section] = dict(plan[section])
            for name, keys in tests.items():
                if isinstance(keys, dict):
                    with at(f"{section}.{name}"):
                        tests[name] = _renamed(keys)
    return plan


def _renamed(keys: dict[str, Any]) -> dict[str, Any]:
    for old, new in _KEYS.items():
        if old in keys and new in keys:
            raise InputError(f"`{old}` is the earlier name of `{new}`; give only one")
    renamed = {_KEYS.get(key, key): value for key, value in keys.items()}
    if isinstance(approach := renamed.get("approach"), str):
        renamed["approach"] = _APPROACHES.get(approach, approach)
    return renamed
