"""Inferring the layout and columns of a trial's table. The entry point is ``layouts.decide``."""
