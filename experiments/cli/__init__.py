"""The command line. Each command parses its options, calls one public function and prints.

Heavy libraries are imported inside the commands, so that `hantasim --help` starts quickly.
"""
