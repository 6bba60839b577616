"""Estimation where the hidden chains are coupled."""
