"""Forecasts, histories and outages, as the scenarios of a market."""
