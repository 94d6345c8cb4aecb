"""Where a pickled result looks for its W."""

from .fit.interpolant import Interpolant

__all__ = ["Interpolant"]
