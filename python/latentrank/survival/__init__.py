"""The NPMLE, regression and log-rank tests for censored times."""
