"""Looks back at the data: residuals, tests of the model, accuracy and imputation."""
