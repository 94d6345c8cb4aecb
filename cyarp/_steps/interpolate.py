"""Where a pickled result looks for its W."""

from .._engine.interpolant import Interpolant

__all__ = ["Interpolant"]
