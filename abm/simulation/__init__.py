"""Run the engine: replicates, their records and checkpoints, and the workers that run them."""
