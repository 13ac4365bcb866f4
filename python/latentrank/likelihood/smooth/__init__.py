"""Likelihoods and curves under spline and parametric baselines, with bias reduction."""
