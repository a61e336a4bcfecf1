"""The scenario: its file, its schema, and the numbers that both sides take from it."""
