import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch.autograd import gradcheck
from torch.testing import assert_close

from mmseg_a2gnn.models.a2gnn.affinity.builder import edge_weights
from mmseg_a2gnn.ops import neighbours as ops
from mmseg_a2gnn.ops.attention import torch_attention, window_attention
from mmseg_a2gnn.ops.random_walk import random_walk

TABLES = {
    "square": ops.grid_neighbours((4, 5), 1),
    "disc": ops.grid_neighbours((4, 5), 2, True),
    "wider than the grid": ops.grid_neighbours((1, 3), 4),
    "pairs": ops.pair_neighbours(torch.tensor([[0, 1], [1, 2], [2, 1], [0, 4]]), 5),
}


@pytest.fixture(params=TABLES.values(), ids=TABLES)
def table(request):
    torch.manual_seed(0)
    return request.param


def dense(values, table):
    matrix = values.new_zeros(len(values), len(values))
    return matrix.scatter_add(1, table.index.long(), values * table.valid)


def with_gradients(function, *inputs):
    inputs = [x.clone().requires_grad_() for x in inputs]
    out = function(*inputs)
    return out, *torch.autograd.grad(out, inputs, torch.arange(out.numel()).view_as(out).cos())


@pytest.mark.parametrize("disc", [False, True])
def test_a_window_holds_the_cells_within_its_radius(disc):
    table = ops.grid_neighbours((5, 6), 2, disc)
    cells = torch.cartesian_prod(torch.arange(5.0), torch.arange(6.0))
    near = torch.cdist(cells, cells, 2 if disc else torch.inf) <= 2.001
    assert torch.equal(dense(table.valid.float(), table), near.float())


def test_transpose(table):
    weights = torch.rand(table.index.shape)
    assert_close(dense(table.transpose(weights), table), dense(weights, table).T)


def test_sum_dot_and_distance_match_dense_ones(table):
    x, weights = torch.randn(len(table.index), 7), torch.rand(table.index.shape) * table.valid
    linked = dense(table.valid.float(), table)
    assert_close(ops.neighbour_sum(weights, x, table), dense(weights, table) @ x)
    assert_close(dense(ops.neighbour_dot(x, table), table), x @ x.T * linked)
    assert_close(
        with_gradients(lambda x: dense(ops.neighbour_distance(x, table), table), x),
        with_gradients(lambda x: (x[:, None] - x).abs().mean(2) * linked, x),
    )


def test_gradients_of_the_pure_torch_ops(table):
    x = torch.randn(len(table.index), 3, dtype=torch.float64, requires_grad=True)
    weights = torch.rand(table.index.shape, dtype=torch.float64, requires_grad=True)
    scale = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    bias = torch.where(table.valid, weights.detach(), -1)
    assert gradcheck(lambda w, x: ops.neighbour_sum(w, x, table), (weights, x))
    assert gradcheck(lambda x: ops.neighbour_dot(x, table), x)
    assert gradcheck(lambda x: ops.neighbour_distance(x, table), x)
    assert gradcheck(lambda x, s: torch_attention(x, s, bias, table), (x, scale))


@pytest.mark.parametrize("attention", [window_attention, torch_attention])
def test_attention_matches_the_dense_formula(table, attention):
    # Signed states exercise [cos > 0], and long distances the cut at 1e-3.
    h, distances = torch.randn(len(table.index), 9), 10 * torch.rand(table.index.shape)
    distances[table.index == torch.arange(len(h))[:, None]] = 0
    edges, raw = edge_weights(distances, table), dense(torch.exp(-distances), table)

    def obvious(h, scale):
        cos = F.normalize(h) @ F.normalize(h).T
        return (scale * cos + 10 * (cos > 0) * raw).masked_fill(raw <= 1e-3, -torch.inf).softmax(
            1
        ) @ h

    bias, scale = torch.where(edges > 0, 10 * edges, -1), torch.tensor(0.6)
    ours = with_gradients(lambda h, s: attention(h, s, bias, table), h, scale)
    assert_close(ours, with_gradients(obvious, h, scale), atol=1e-4, rtol=1e-4)


def test_the_threaded_kernel_matches_torch_also_on_empty_nodes():
    torch.manual_seed(0)
    table = ops.grid_neighbours((42, 42), 4)
    h, scale = torch.randn(42 * 42, 256).relu(), torch.tensor(0.5)
    h[:500] = 0
    bias = torch.where(table.valid, torch.rand(table.index.shape), -1)
    fused, plain = (
        with_gradients(lambda h, s, f=f: f(h, s, bias, table), h, scale)
        for f in (window_attention, torch_attention)
    )
    assert_close(fused, plain, atol=1e-4, rtol=1e-3)


def test_random_walk_matches_a_dense_transition_matrix(table):
    edges = edge_weights(ops.neighbour_distance(torch.rand(len(table.index), 4), table), table)
    scores, matrix = torch.rand(len(edges), 3), dense(edges, table) ** 8
    expected = scores.T @ torch.linalg.matrix_power(matrix / matrix.sum(0), 64)
    assert_close(random_walk(scores, edges, table, 8, 64), expected.T, atol=1e-4, rtol=1e-4)


def test_colour_kernel():
    rgb = torch.rand(3, 4, 5, generator=torch.Generator().manual_seed(0)) * 0.2
    ours = dense(ops.colour_kernel(rgb, 1), TABLES["square"])
    for i, j in np.ndindex(20, 20):
        dy, dx = i // 5 - j // 5, i % 5 - j % 5
        colour = (rgb.flatten(1)[:, i] - rgb.flatten(1)[:, j]).square().sum()
        near = i != j and max(abs(dy), abs(dx)) <= 1
        expected = near * torch.exp(-(dy**2 + dx**2) / 72 - colour / 0.02)
        assert ours[i, j] == pytest.approx(float(expected), abs=1e-6)
