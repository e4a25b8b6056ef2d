"""Files to a problem."""
