"""The `study` command's analysis: how the movement of trapped mice affects the infection."""
