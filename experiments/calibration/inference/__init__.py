"""Simulation-based inference by synthetic likelihood, independent of the mouse model.

No library suits the budget of a thousand simulations for ten parameters. ELFI's rejection and
sequential ABC, and its synthetic likelihood without an emulator, need far more; its BOLFI emulates
one distance, and not each statistic. `sbi` and BayesFlow need a deep-learning framework.
"""
