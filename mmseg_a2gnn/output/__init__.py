"""The output folder: its entries, manifest, masks and summaries."""
