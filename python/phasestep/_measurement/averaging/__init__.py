"""Averaging scans, and telling a part that was turned from its stand. See ``average.py``."""
