"""The dormancy command."""
