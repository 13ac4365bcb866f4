"""Null distributions of rank statistics, and the one rule that chooses among them.

`_null` has the interface, `_forms` lists the laws of each family of statistics, and `_choice` takes
the cheapest that is accurate enough.
"""
