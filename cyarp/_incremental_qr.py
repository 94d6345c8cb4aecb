"""Where a pickled `IncrementalQR` looks for its factor."""

from ._base.reflectors import Reflectors

__all__ = ["Reflectors"]
