"""The engine for fixed recourse: closed forms, and the simplex method with bunching."""
