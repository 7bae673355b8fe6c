"""Bringing a person's corrections back into an output folder."""
