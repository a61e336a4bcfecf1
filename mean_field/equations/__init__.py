"""The equations of the mean field: its events, its grid, its transport operator and their rates."""
