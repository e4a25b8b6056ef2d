"""Validation, optimality and certificates, all on the problem as it was given."""
