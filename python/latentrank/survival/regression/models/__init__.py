"""The public regressions, and their results."""
