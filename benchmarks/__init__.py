"""Measuring tools. `python -m benchmarks` runs the suite; each other script is a module here."""
