"""How states move. `interface.py` says what a process provides, and `choice.py` picks one for a fit."""
