"""Null distributions of rank statistics, and the one rule that chooses among them.

`_null` has the interface and that rule, which takes the cheapest law that is accurate enough.
`_test` has what every family of statistics does to offer its laws.
"""
