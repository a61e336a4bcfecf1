"""Reproduction of published results from presets, with a check of each number."""
