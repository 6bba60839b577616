"""Burial experiments: bags of seeds that are lifted and counted, and sowings."""
