"""Tests, intervals and checks, on arrays."""
