"""An image to a graph. Importing this registers its parts."""

from . import builder, cnn, nodes, zoom
