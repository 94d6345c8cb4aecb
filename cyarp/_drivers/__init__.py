"""The steps put together: at a fixed rank, or in a loop for a tolerance."""
