"""Decoding the files that hold frames."""
