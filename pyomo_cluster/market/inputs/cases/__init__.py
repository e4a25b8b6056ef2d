"""Where a grid comes from: a MATPOWER case, RTS-GMLC or the generator."""
