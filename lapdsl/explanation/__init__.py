"""Results in plain sentences, for `explain`."""
