"""Step 4: the interpolation matrix W, and its error."""
