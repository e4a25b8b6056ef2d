"""Dual decomposition, for integer recourse that depends on continuous first-stage variables."""
