"""The checks of a kernel against its Pyro program, and the made-up problems that they run on."""
