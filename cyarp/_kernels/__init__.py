"""Compiled kernels. They trust their arguments: the front ends validate."""
