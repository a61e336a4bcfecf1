"""Analysis of the equations without a run: equilibria, R0, thresholds and front speeds."""
