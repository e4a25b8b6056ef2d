"""What the other parts share: matrices, names, files, probabilities and ranks."""
