import numpy as np
import pytest
import torch

from mmseg_a2gnn.models.a2gnn.blended import BlendedA2GNN
from mmseg_a2gnn.models.a2gnn.graph import Graph
from mmseg_a2gnn.ops.neighbours import grid_neighbours
from mmseg_a2gnn.structures import Scene, Seeds


def blended(**options):
    """Nodes that all look alike, under seeds with a sure object and an unsure, rare one."""
    torch.manual_seed(0)
    probs = np.tile(np.float32([0.96, 0.02, 0.02])[:, None, None], (1, 64, 64))
    probs[:, :16, :32] = np.reshape([0.02, 0.96, 0.02], (3, 1, 1))
    probs[:, :16, 32:] = np.reshape([0.02, 0.38, 0.6], (3, 1, 1))
    image, blank = np.zeros((64, 64, 3), np.uint8), np.full((64, 64), 255, np.uint8)
    scene = Scene(image, image, np.arange(3), np.zeros((0, 4)), np.zeros(0, int), blank == 0, blank)
    table = grid_neighbours((8, 8), 1)
    graph = Graph(torch.ones(64, 4), table, table.valid.float(), (8, 8))
    gnn = BlendedA2GNN(hidden=16, dropout=0, steps=(30, 0), **options)
    result = gnn(scene, Seeds(probs, blank, blank), graph)
    assert result.sum(0) == pytest.approx(1, abs=1e-4)
    return result


def test_outlines_only_saves_a_rare_class():
    assert blended()[:, 8, 48].argmax() == 1
    assert blended(outlines_only=True)[:, 8, 48].argmax() == 2


def test_the_area_prior_gives_the_larger_side_its_odds_back():
    assert (blended(area_prior=1)[0] > blended()[0]).all()
