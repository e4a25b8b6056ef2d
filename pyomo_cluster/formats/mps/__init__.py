"""MPS files, whose layout the three SMPS files share."""
