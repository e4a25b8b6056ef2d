"""Scenarios that each have a model of their own."""
