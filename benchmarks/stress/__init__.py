"""The calibration grid: every test, sampler and estimator on awkward data.

`cells` says what a cell is, `judge` when one fails, and `grid` lists the families of cells, each of
which has a module. Run it from benchmarks/ as `python -m stress`.
"""
