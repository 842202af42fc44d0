"""Telling the fringes of the part from noise and stray light."""
