"""From files to matrices, and from results to files."""
