"""The paper's method: the affinity CNN, its graph, and A²GNN. Importing this registers them."""

from . import affinity, blended, layers, paper, per_box, random_walk
