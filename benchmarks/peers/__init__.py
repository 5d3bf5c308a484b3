"""The peers, one a file. They share no code with lynxfit."""
