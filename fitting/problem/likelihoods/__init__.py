"""A process, a noise and the data, joined. `interface.py` says what a likelihood provides."""
