"""Turns a data frame and a formula into checked arrays. Nothing else reads user data."""
