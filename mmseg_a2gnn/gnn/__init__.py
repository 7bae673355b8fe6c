"""A graph and its seeds to probabilities. Importing this registers its parts."""

from . import a2gnn, alternatives, blended, boxes, layers
