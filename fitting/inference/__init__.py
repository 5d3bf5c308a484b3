"""A Problem, and the methods that turn one into results."""
