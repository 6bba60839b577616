"""Germination trials: from a file to viability, timing and survival."""
