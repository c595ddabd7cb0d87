"""Reading and writing files. `dispatch` tells the formats apart, and each format has a module."""
