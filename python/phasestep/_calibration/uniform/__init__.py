"""Fitting one shift to each frame."""
