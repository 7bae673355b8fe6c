import numpy as np
import pytest
import torch
from support import assert_close, shared

from mmseg_a2gnn.models.a2gnn import losses
from mmseg_a2gnn.models.a2gnn.affinity.builder import edge_weights
from mmseg_a2gnn.models.a2gnn.fitting import new_network
from mmseg_a2gnn.models.a2gnn.graph import Graph
from mmseg_a2gnn.models.a2gnn.paper import A2GNN
from mmseg_a2gnn.ops.neighbours import colour_kernel, grid_neighbours, neighbour_distance


def test_reference_outputs_and_gradient():
    stored = dict(np.load(shared("reference/gnn_outputs.npz")))
    given = {name: torch.from_numpy(array) for name, array in stored.items()}
    table = grid_neighbours((7, 9), 2)
    edges = edge_weights(neighbour_distance(given["affinity_embedding"].flatten(1).T, table), table)
    assert_close(edges[table.valid], stored["affinity"].reshape(25, 63).T[table.valid.numpy()])

    graph = Graph(given["features"], table, edges, (7, 9))
    network = new_network(A2GNN(), graph, 21).eval()
    scales = {f"layers.{i}.scale": scale for i, scale in enumerate(given["attention_scale"])}
    network.load_state_dict(
        dict(embed=given["embed_weight"], output=given["output_weight"], **scales)
    )
    logits, hidden = network(graph)
    labels = stored["box_labels"].tolist()
    picks = losses.pick_points(logits, (7, 9), stored["boxes"].tolist(), labels)
    points = losses.multi_point_loss(logits, hidden, picks, labels)
    potts = losses.potts_loss(logits.softmax(1), colour_kernel(given["rgb"], 2), table)
    (points + potts).backward()
    ours = dict(
        logits=logits,
        hidden=hidden,
        mp_loss=points,
        reg_loss=potts,
        embed_weight_grad=network.embed.grad,
    )
    for name, value in ours.items():
        assert_close(value, stored[name])


@pytest.mark.parametrize("labels", [[0, 0, 1, 2], [0, 255, 0, 255], [1, 1, 255, 2], [255] * 4])
def test_cross_entropy_adds_the_means_of_both_sides(labels):
    logits, labels = torch.arange(12.0).view(4, 3).sin(), torch.tensor(labels)
    sides = labels == 0, (labels > 0) & (labels < 255)
    cross_entropy = torch.nn.functional.cross_entropy
    expected = sum(float(cross_entropy(logits[s], labels[s])) for s in sides if s.any())
    shares = losses.seed_shares(labels.view(2, 2).to(torch.uint8), 3, 1)
    assert float(losses.seed_cross_entropy(logits, shares)) == pytest.approx(expected)


def test_without_balance_every_seed_weighs_the_same():
    logits, labels = torch.arange(12.0).view(4, 3).sin(), torch.tensor([0, 0, 0, 2])
    loss = losses.seed_cross_entropy(logits, torch.eye(3)[labels], balance=0)
    assert float(loss) == pytest.approx(2 * torch.nn.functional.cross_entropy(logits, labels))


@pytest.mark.parametrize("threshold, kept", [(0.0, [1, 1, 1, 1]), (0.5, [1, 0, 1, 1])])
def test_the_check_drops_only_unlike_seeds_of_the_boxs_class(threshold, kept):
    hidden = torch.tensor([[1.0, 0], [0, 1], [0, 1], [0, 1]])
    seeds = torch.eye(2)[[1, 1, 0, 1]]  # like, unlike, background, outside the box
    picks = [torch.tensor([0])]
    left = losses.check_consistency(seeds, hidden, (1, 4), [(0, 0, 3, 1)], [1], picks, threshold)
    assert left.sum(1).tolist() == kept
