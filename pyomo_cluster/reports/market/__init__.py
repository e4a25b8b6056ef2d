"""The tables and the page of a cleared market."""
