"""The workflows, from frames to surfaces, and their results."""
