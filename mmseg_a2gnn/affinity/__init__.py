"""An image to a graph. Importing this registers its parts."""

from . import cnn, graph, nodes, zoom
