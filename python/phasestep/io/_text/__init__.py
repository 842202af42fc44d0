"""Parsing lists of shifts and wavelengths."""
