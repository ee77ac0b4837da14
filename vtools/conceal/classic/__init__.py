"""The published methods and their baselines, one module for each name."""
