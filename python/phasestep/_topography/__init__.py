"""The surface as a value: all that comes after unwrapping, which knows nothing of frames."""
