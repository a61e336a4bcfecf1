"""Forcing as functions of time: `factors` builds them, and the other modules read series files."""
