"""Estimate a population's density, survival, recruitment and life history from captures."""
