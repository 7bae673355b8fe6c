import numpy as np
import pytest
import torch

from mmseg_a2gnn.models.a2gnn.blended import BlendedA2GNN
from mmseg_a2gnn.models.a2gnn.graph import Graph
from mmseg_a2gnn.ops.neighbours import grid_neighbours
from mmseg_a2gnn.structures import Scene, Seeds


def blended(stroke=False, **options):
    """Nodes that all look alike, under seeds with a sure object and an unsure, rare one."""
    torch.manual_seed(0)
    probs = np.tile(np.float32([0.96, 0.02, 0.02])[:, None, None], (1, 64, 64))
    probs[:, :16, :32] = np.reshape([0.02, 0.96, 0.02], (3, 1, 1))
    probs[:, :16, 32:] = np.reshape([0.02, 0.38, 0.6], (3, 1, 1))
    image, blank = np.zeros((64, 64, 3), np.uint8), np.full((64, 64), 255, np.uint8)
    marks = blank.copy()
    if stroke:
        marks[6:12, 40:56] = 2
    scene = Scene(image, image, np.arange(3), np.zeros((0, 4)), np.zeros(0, int), blank == 0, marks)
    table = grid_neighbours((8, 8), 1)
    graph = Graph(torch.ones(64, 4), table, table.valid.float(), (8, 8))
    gnn = BlendedA2GNN(hidden=16, dropout=0, steps=(30, 0), **options)
    result = gnn(scene, Seeds(probs, blank, blank), graph)
    assert result.sum(0) == pytest.approx(1, abs=1e-4)
    return result


def test_outlines_only_saves_a_rare_class():
    assert blended()[:, 8, 48].argmax() == 1
    assert blended(outlines_only=True)[:, 8, 48].argmax() == 2


def test_with_no_weight_nothing_is_fitted(monkeypatch):
    monkeypatch.setattr("mmseg_a2gnn.models.a2gnn.blended.fit_network", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        blended()
    assert blended(weight=0)[:, 8, 48] == pytest.approx([0.02, 0.38, 0.6], abs=0.01)


def test_the_area_prior_gives_the_larger_side_its_odds_back():
    assert (blended(area_prior=1)[0] > blended()[0]).all()
    assert (blended(area_prior=1, by_class=True)[0] > blended(by_class=True)[0]).all()


def test_a_guarded_fit_has_little_say_over_a_class_that_it_would_swallow():
    free, guarded = (blended(weight=0.1, guarded=flag) for flag in (False, True))
    assert guarded[2, 8, 48] > free[2, 8, 48] + 0.05
    assert guarded[:, 40, 40] == pytest.approx(free[:, 40, 40], abs=0.01)


@pytest.mark.parametrize(
    "options", [dict(by_class=True), dict(losses=[dict(type="SeedLoss"), dict(type="MarkLoss")])]
)
def test_a_class_that_has_only_a_stroke_holds_its_own(options):
    assert blended(stroke=True)[:, 8, 48].argmax() == 1
    assert blended(stroke=True, **options)[:, 8, 48].argmax() == 2
