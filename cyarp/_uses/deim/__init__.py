"""Interpolation points for a basis."""
