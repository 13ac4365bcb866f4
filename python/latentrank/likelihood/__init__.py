"""The engine: a likelihood in blocks, its maximum, covariances, profile limits and curves."""
