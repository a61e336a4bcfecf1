"""File input and output: reading users' text files and tables, and writing output folders."""
