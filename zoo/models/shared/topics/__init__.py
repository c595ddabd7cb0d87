"""What the models of discrete component analysis share (Buntine and Jakulin, 2006)."""
