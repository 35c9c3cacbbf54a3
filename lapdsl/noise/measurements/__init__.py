"""The laws of measurements, whose errors are added to the fit."""
