"""Regression for censored times. Each folder imports only from those before it.

`problem` reads the data, `estimators` fit them, `prediction` and `checks` read a fit, and `models`
has the public classes.
"""
