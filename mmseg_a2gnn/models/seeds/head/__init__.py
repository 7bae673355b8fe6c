"""Seeds for scribbles, clicks and tags from a linear head on DINOv2. Importing registers it."""

from . import seeder
