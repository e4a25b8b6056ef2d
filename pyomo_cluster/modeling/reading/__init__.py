"""A Pyomo model's components and expressions, as arrays."""
