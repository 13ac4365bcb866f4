"""Partial orders: their structure, counting, sampling and chain diagnostics."""
