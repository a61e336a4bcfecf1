"""Self-contained HTML reports. Each module builds the sections of one kind of result."""
