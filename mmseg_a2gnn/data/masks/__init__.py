"""Masks that people drew: one reader for every command, and one matcher of masks to boxes."""
