"""The algorithm's three steps: sketch, select, interpolate."""
