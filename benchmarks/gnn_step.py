"""One A²GNN step at the paper's size, against the two matrix products that it cannot avoid."""

import time
from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from _common import spread

from mmseg_a2gnn.models.a2gnn.fitting import fit_steps, new_network
from mmseg_a2gnn.models.a2gnn.graph import Graph
from mmseg_a2gnn.models.a2gnn.paper import A2GNN
from mmseg_a2gnn.ops.neighbours import grid_neighbours
from mmseg_a2gnn.structures import Scene


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def main() -> None:
    rng, shape, pixels = np.random.default_rng(0), (47, 63), (376, 504)
    torch.manual_seed(0)
    table = grid_neighbours(shape, 4)
    features = F.normalize(torch.rand(47 * 63, 5632), p=1, dim=1)
    graph = Graph(features, table, torch.rand(table.index.shape) * table.valid, shape)
    image = rng.integers(256, size=(*pixels, 3), dtype=np.uint8)
    labels = rng.integers(3, size=pixels, dtype=np.uint8)
    boxes = np.array([[30.0, 40, 300, 350], [200, 20, 480, 300]])
    scene = Scene(image, image, np.arange(3), boxes, np.array([1, 2]), labels > 9, labels)

    # The second stage, which is the dearer: all losses, the check and Adam's update.
    gnn = A2GNN(steps=(0, 35), consistency=0.5)
    steps = fit_steps(gnn, new_network(gnn, graph, 3), scene, labels, graph)
    weights, grads = torch.rand(5632, 256), torch.rand(47 * 63, 256)
    pairs = [
        (seconds(lambda: next(steps)), seconds(lambda: (features @ weights, features.T @ grads)))
        for _ in range(35)
    ]
    ours, floor = np.array(pairs[5:]).T
    print(f"a step {np.median(ours) * 1e3:.0f} ms; the products {np.median(floor) * 1e3:.0f} ms")
    print(f"times their time: {spread(ours / floor)}")


if __name__ == "__main__":
    main()
