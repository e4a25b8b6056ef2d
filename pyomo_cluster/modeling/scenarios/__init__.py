"""The scenarios of one Pyomo model, and the problem that they make."""
