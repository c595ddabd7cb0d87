"""Reading and writing files. `readers` tells the formats apart, and each format has a module."""
