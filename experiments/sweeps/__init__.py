"""A scenario over a grid of values, or over a Sobol sample of them."""
