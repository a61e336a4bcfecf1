"""The file in which a command stores its result object, and `open_results`, which reads it."""
