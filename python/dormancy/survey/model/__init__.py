"""The hidden Markov model of a survey: its terms, design matrices, likelihood and simulation."""
