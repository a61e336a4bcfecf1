"""`python -m experiments.cli` is the `hantasim` command."""

from experiments.cli.app import main

main()
