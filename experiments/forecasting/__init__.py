"""Forecasts of mice and infection on trapped plots, and their skill on past sessions.

series       the counts and tests of each site, from a table or from captures
model/       the simulated plot: its mice, its weather and climate, and how it is surveyed
filtering    the particle filter, and forecasts from its particles
choices      the user's options for the model
priors       the model of a base scenario, and the ranges of the rates that are estimated
estimation   a posterior for the rates, from the filter's likelihood
baselines    the statistical forecasts that the model must beat
skill        the scores of past forecasts
tasks        the work that is given to other processes
running      the whole job: estimation, hindcasts and the forecast
result       the tables of a finished forecast
"""
