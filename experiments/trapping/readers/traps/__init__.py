"""Read or infer the traps and effort of each site and session. Start at `placement.py`."""
