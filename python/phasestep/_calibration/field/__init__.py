"""Fitting shifts that vary across the field."""
