"""A trial, and its degree days."""
