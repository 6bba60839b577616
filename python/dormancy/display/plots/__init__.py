"""Plots. Each returns a matplotlib figure; importing any of them imports matplotlib."""
