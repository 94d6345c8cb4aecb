"""The algorithm's four steps: sketch, select, refine, fit."""
