"""Benchmarks: hantasim and its peers, side by side. Run them all with `make bench`."""
