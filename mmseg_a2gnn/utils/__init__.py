"""Errors, constants, files, processes and ranks."""
