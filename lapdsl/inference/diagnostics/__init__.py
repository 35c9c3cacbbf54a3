"""The statistics behind the checks. `models.diagnostics` decides what they mean, and says so."""
