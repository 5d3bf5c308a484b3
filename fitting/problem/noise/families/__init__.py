"""One family of observation noise a file. Every file here is found and loaded by itself."""
