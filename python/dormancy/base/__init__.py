"""The public base classes of fits and models for all kinds of data, and their comparison."""
