"""Pairs a problem with a likelihood and fits it, with the cautions that the fit calls for."""
