"""The Methods section, and the works that it cites."""
