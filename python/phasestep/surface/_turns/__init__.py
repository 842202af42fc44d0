"""Finding the regions of an unwrapped map whose whole turns hang together."""
