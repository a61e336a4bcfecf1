"""Field surveys: how to repeat them on simulated mice, and their summary statistics."""
