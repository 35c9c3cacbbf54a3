"""What goes into a paper: its table 1, models side by side, and the methods."""
