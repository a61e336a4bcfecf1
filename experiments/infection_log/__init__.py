"""What the log of infections tells: how many mice a case infects, how soon and how far away."""
