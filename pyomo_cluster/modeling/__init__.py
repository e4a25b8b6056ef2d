"""Pyomo in and out: the plugin, extraction, structure, write-back and scenario trees."""
