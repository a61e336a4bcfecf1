"""Simulated surveys: their land, their forcing, and the cache of their results."""
