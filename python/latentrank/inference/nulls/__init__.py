"""Null distributions of rank statistics, and the one rule that chooses among them.

`_null` has the interface, `_test` what every family of statistics does to offer its laws, and
`_choice` takes the cheapest that is accurate enough.
"""
