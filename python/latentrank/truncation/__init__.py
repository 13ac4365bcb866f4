"""Permanents and permutation tests for truncated data."""
