"""The algorithms. Each is a function `(problem, run) -> Outcome`."""
