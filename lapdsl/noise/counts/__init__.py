"""The laws of counts and proportions, whose spread follows from their mean."""
