"""Step 3: from a pool of too many rows to the most useful ones."""
