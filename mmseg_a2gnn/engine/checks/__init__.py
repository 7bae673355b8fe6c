"""What a training config is checked for, before anything is labelled."""
