"""Step 2: read one file. Each format has a module, and a row in ``detection``."""
