"""Models of which nothing is known but their program, and perhaps a guide or a kernel."""
