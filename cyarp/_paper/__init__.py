"""The paper: Algorithm 1, its range finder, volume sampling, and the baselines."""
