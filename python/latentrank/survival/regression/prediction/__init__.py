"""Curves of new subjects and of populations, and their confidence limits."""
