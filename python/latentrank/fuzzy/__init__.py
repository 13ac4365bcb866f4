"""Fuzzy p-values, null distributions and rank tests."""
