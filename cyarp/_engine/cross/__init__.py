"""A matrix given by its entries, of which a few rows and columns stand for all."""
