"""Pieces, the units of linear algebra: finding them, their cost, the cut and the way back."""
