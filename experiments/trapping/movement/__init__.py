"""Estimate how mice move from the places where they were recaptured."""
