"""Patch-by-year surveys: from a file to the hidden bank, its rates and its future."""
