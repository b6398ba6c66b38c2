"""The model of the epidemic's curve. docs/ahead.md has the equations.

It works in *steps*: weeks, for daily data too, or months or quarters. Shapes use S series, T steps, H horizons and
N sample paths. NaN is no value.
"""
