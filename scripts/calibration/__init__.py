"""The simulations behind docs/calibration.md."""
