"""Nonlinear terms: grouped by formula, differentiated once, and evaluated in bulk."""
