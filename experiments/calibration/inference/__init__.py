"""Simulation-based inference by synthetic likelihood, independent of the mouse model."""
