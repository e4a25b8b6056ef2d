"""Method "benders": branch and cut on the first stage, with cuts from the scenarios."""
