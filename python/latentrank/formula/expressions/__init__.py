"""Evaluates one expression of a formula on whole columns, and remembers it for new rows."""
