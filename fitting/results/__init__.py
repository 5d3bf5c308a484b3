"""The frozen results that methods return, run folders store and reports read."""
