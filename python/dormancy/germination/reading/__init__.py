"""A table to a trial: ``columns`` and ``layouts`` make sense of it, and ``trials`` reads it."""
