"""Models with random effects: for `normal` errors, for `laplace`'s and Huber's, and for `counts`."""
