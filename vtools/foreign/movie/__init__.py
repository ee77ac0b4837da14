"""H.264 in movie files."""
