"""The public functions. Each one computes a result, saves it, and then writes a report."""
