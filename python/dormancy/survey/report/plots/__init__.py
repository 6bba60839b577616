"""Plots of surveys. Importing any of them imports matplotlib."""
