"""Annotation files to checked samples."""
