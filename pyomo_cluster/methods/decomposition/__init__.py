"""Methods that solve a master problem and the scenarios in turn."""
