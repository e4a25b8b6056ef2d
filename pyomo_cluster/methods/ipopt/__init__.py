"""Ipopt on the extensive form."""
