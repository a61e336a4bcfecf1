"""Read capture histories, which have no positions: MARK's .inp files, and tables of 0 and 1."""
