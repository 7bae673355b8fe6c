"""An output folder as polygons, for labelling tools and other trainers."""
