"""Reading the files that people bring, and writing ours whole or not at all."""
