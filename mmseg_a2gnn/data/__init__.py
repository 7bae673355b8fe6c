"""Reading the user's images, annotations and masks."""
