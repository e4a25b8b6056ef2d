"""The interior-point method: scaling, the iteration, termination and diagnosis."""
