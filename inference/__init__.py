"""Torch kernels, the fit loop, and the SVI and NUTS drivers."""
