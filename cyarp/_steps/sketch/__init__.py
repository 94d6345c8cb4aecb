"""Step 1: random combinations of the columns of A, and a basis for them."""
