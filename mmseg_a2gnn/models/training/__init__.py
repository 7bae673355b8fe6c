"""The small training loop of the labelling stages."""
