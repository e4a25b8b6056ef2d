"""Convex quadratic rows and second-order cones, by Nesterov and Todd's scaling."""
