"""The joint distribution of two censored times."""
