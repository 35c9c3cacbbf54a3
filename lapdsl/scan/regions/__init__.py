"""Regions: sites that are tested together."""
