"""Functions that each write one section of the document."""
