"""Step 2: draw rows by volume sampling, or by the pivoting of the baselines."""
