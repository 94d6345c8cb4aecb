"""The default: sample, choose, fit and certify. Its routes for small blocks and crosses too."""
