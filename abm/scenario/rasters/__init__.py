"""Habitat rasters: `reading` reads a file's pixels, and `habitat_map` makes cell capacities."""
