"""Presolve: one file per rule, each with its undo. `reduction` runs them.

A rule changes bounds and sides scenario by scenario, and the pattern only for a whole group. So
like scenarios stay alike. A column is removed by fixing it, and a row by freeing it.
"""
