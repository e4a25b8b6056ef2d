"""The solver as Pyomo's two factories return it."""
