"""Saving and loading finished maps."""
