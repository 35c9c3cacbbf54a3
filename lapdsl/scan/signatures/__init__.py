"""What a short list of sites says of each sample: its shares of cell types, or a score such as a clock's."""
