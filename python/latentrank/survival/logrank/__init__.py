"""Log-rank tests for censored times, by permutation or by the score variance."""
