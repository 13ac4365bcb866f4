"""Linear models for a response of which only the order is trusted.

One problem is fitted in three ways: by Pettitt's approximation, whose error a guard measures; by
the true rank likelihood, summed or simulated; and by the full likelihood.
"""
