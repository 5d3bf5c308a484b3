"""Which functional responses the counts support."""
