"""All that follows from the data: the design, the baseline's form and any episodes."""
