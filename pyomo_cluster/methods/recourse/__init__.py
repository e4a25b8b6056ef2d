"""The scenarios at a given first stage: one protocol, its engines, and the cuts that they give."""
