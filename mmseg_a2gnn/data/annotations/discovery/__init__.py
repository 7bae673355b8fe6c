"""Step 1: find the annotation files, and the image of each record."""
