"""What a solve returns, under the path that the manual gives."""

from .core.solution import Clusters, Conflict, Iteration, Solution, Status, Structure

__all__ = ["Clusters", "Conflict", "Iteration", "Solution", "Status", "Structure"]
