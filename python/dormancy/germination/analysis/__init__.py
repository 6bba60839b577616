"""Fitting a germination trial, and what is drawn from the fit."""
