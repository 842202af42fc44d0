"""The whole chain, from frames to a surface."""
