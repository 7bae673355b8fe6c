"""Masks that people drew: reading them, and pairing them with the weak labels."""
