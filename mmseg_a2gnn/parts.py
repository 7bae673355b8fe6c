"""What a part of your own builds on. This import path, and all that it gives, is stable."""

from .models.a2gnn.graph import Graph
from .models.a2gnn.layers import GraphLayer
from .models.a2gnn.loss_modules import FitState, GraphLoss
from .models.backbones.contract import Backbone
from .seeds.base import Scene, Seeder, Seeds, seeds_from_box_masks

__all__ = [
    "Backbone",
    "FitState",
    "Graph",
    "GraphLayer",
    "GraphLoss",
    "Scene",
    "Seeder",
    "Seeds",
    "seeds_from_box_masks",
]
