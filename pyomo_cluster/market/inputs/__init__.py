"""Readers of cases and tables, and generators of what a study does not give."""
