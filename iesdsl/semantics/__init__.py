"""Syntax tree to checked model: names, units, data and devices.

An expression is evaluated once for a whole frame of index values, never row by row.
"""
