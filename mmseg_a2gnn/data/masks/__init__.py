"""Masks that people drew: the one reader, and the one matcher that pairs them with boxes."""
