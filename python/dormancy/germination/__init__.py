"""Germination trials: reading them, and estimating viability, timing and seedling survival."""
