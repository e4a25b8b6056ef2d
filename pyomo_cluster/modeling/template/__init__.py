"""Scenarios that share one model, and differ in its mutable Params."""
