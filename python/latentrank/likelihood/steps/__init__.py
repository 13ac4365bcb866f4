"""Likelihoods under step baselines, and Cox's partial likelihood, which needs no baseline.

A step baseline has thousands of parameters, so it keeps solvers of its own.
"""
