"""Text for the console and the reports. Nothing here imports Matplotlib."""
