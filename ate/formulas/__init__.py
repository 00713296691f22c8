"""Quantities with units, and the formulas that data files are written in."""
