"""Where your own seed source finds its base class. The sources are in ``models.seeds``."""
