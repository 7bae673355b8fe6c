"""Training and prediction with stock mmseg and mmdet models."""
