"""Hidden Markov models for life stages that surveys cannot see."""
