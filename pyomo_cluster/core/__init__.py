"""The problem, its forms, solutions, options, a run and the tolerances."""
