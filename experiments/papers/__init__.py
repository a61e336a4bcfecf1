"""The published results, made again from presets and checked against their sources."""
