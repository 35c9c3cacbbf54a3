"""What one model estimates: coefficients, intervals, means, contrasts, predictions and variances."""
