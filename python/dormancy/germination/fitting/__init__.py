"""Maximising the likelihood of a germination trial."""
