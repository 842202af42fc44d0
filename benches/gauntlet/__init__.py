"""Random scans with known faults, and the score of a method on them."""
