"""Showing results: the style of all figures, and how a result object prints and plots itself."""
