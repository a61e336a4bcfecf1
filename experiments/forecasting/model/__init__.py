"""The simulated plot: its mice, its weather and climate, and how it is surveyed."""
