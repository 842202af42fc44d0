"""Finding the files or arrays of a series, and their order."""
