"""Estimate apparent survival and recruitment with Cormack–Jolly–Seber (CJS) models."""
