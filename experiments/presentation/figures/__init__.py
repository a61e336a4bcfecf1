"""Matplotlib figures of results. The modules match those of `reports`, and take only data."""
