"""Parts as data: pins, ratings, options and limits."""

from ate.parts.catalog import list_parts, load_part
from ate.parts.family import Listing
from ate.parts.limits import Limit, Parameter
from ate.parts.part import Part
from ate.parts.pins import Component, Pin, Rating

__all__ = ["Component", "Limit", "Listing", "Parameter", "Part", "Pin", "Rating", "list_parts", "load_part"]
