"""Calibration: a posterior for a scenario's parameters, from simulated copies of a survey."""
