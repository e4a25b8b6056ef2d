"""Strategies for the interior-point method's linear systems, behind `protocol.KKTSolver`."""
