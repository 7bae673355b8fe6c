"""A trained mmseg or mmdet model on new images: what ``tools/predict.py`` does."""
