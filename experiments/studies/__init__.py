"""From trapping records to what the movement of the mice does to the infection."""
