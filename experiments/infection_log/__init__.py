"""Analysis of the log of infections: how many mice a case infects, how soon and how far away."""
