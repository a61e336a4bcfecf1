"""Estimate density by spatial capture–recapture, or SCR (Borchers and Efford 2008)."""
