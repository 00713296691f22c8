"""Test plans as data."""

from ate.plans.entries import Entry
from ate.plans.load import Plan, load_plan

__all__ = ["Entry", "Plan", "load_plan"]
