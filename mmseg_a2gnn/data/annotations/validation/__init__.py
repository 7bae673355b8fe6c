"""Step 3: check each record against its image, and make a sample of it."""
