"""Linear models for a response of which only the order is trusted."""
