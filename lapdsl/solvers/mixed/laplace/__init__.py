"""A normal intercept for each group, with errors that follow a Laplace-type law or Huber's."""
