"""What a program or a guide from outside the package is run with."""
