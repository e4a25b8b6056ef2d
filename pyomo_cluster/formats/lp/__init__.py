"""LP files, as CPLEX defines them."""
