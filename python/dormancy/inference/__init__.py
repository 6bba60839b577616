"""Estimation, intervals and model selection for any model, whatever its kind of data."""
