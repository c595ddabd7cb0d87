"""The Pyro side of the zoo: guides, distributions, and the handlers that make variants of a program."""
