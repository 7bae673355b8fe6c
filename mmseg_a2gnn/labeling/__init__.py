"""The pipeline and the run: what happens, in which order."""
