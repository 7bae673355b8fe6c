"""Decoding images, and checking them before a run."""
