"""The tables that add or change suppliers and reserves."""
