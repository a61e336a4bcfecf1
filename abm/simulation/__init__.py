"""Running the engine: replicates, their records and checkpoints, and the workers they run on."""
