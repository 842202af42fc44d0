"""Pages and pictures, drawn from plain data."""
