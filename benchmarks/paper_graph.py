"""What holds A²GNN back in one of the paper's recipes: its seeds, its edges or its losses.

Unlike labelling, this puts the truth in the place of a stage, to see what the next one could do.
"""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from _variants import Variants, arguments
from mmseg_a2gnn.models.a2gnn.base import with_probs
from scipy.stats import mannwhitneyu
from torch import Tensor

from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.models.a2gnn import losses
from mmseg_a2gnn.models.a2gnn.graph import Graph, padded_shape
from mmseg_a2gnn.models.a2gnn.paper import A2GNN
from mmseg_a2gnn.ops.image import best_class, pad_to, resize_labels
from mmseg_a2gnn.structures import IGNORE, Scene, Seeds
from mmseg_a2gnn.structures.boxes import box_window


def true_labels(variants: Variants, scene: Scene) -> np.ndarray:
    """``(H, W)`` indices into the scene's classes, as seeds have."""
    lookup = np.full(IGNORE + 1, IGNORE, np.uint8)
    lookup[scene.classes] = np.arange(len(scene.classes))
    return lookup[resize_labels(variants.truth.mask(scene.id), scene.shape)]


def on_cells(labels: np.ndarray, graph: Graph) -> Tensor:
    cells = resize_labels(pad_to(labels, padded_shape(graph), IGNORE), graph.shape)
    return torch.from_numpy(cells.ravel()).to(graph.edges.device)


def true_pairs(truth: np.ndarray, graph: Graph) -> tuple[Tensor, Tensor]:
    """``(N, K)`` bool: the pairs of two cells whose classes are known, and those of one class."""
    cells, index = on_cells(truth, graph), graph.neighbours.index
    own, other = cells[:, None], cells[index]
    distinct = index != torch.arange(len(index), device=index.device)[:, None]
    return distinct & (own != IGNORE) & (other != IGNORE), own == other


def pair_accuracy(truth: np.ndarray, graph: Graph) -> list[float]:
    """How often a pair of one class has a stronger edge than a pair of two, if both exist."""
    known, same = true_pairs(truth, graph)
    alike, unlike = (graph.edges[known & side].cpu().numpy() for side in (same, ~same))
    pairs = alike.size * unlike.size
    return [100 * mannwhitneyu(alike, unlike).statistic / pairs] if pairs else []


def watch_fit(
    gnn: A2GNN, scene: Scene, seeds: Seeds, graph: Graph, truth: np.ndarray
) -> dict[str, list[float]]:
    """The length of each weighted loss's gradient at each step, and what the check drops."""
    network, seen = gnn.new_network(graph, len(scene.classes)), defaultdict(list)
    weights = dict(
        seed_cross_entropy=1, multi_point_loss=gnn.multi_point, potts_loss=gnn.regulariser
    )

    def measured(name: str, function: Any, *args: Any) -> Tensor:
        loss = function(*args)
        (slope,) = torch.autograd.grad(loss, network.embed, retain_graph=True)
        seen[f"gradient of {name}"].append(weights[name] * float(slope.norm()))
        return loss

    def checked(function: Any, before: Tensor, *args: Any) -> Tensor:
        after = function(before, *args)
        cells = on_cells(truth, graph)[:, None]
        wrong = (cells != torch.arange(before.shape[1], device=cells.device)) & (cells != IGNORE)
        groups = dict(dropped=before - after) | ({} if seen["seeds"] else dict(seeds=before))
        for name, shares in groups.items():
            seen[name].append(float(shares[:, 1:].sum()))
            seen[f"wrong {name}"].append(float((shares * wrong)[:, 1:].sum()))
        return after

    spies = {name: partial(measured, name) for name in weights} | dict(check_consistency=checked)
    with ExitStack() as patches:
        for name, spy in spies.items():
            patches.enter_context(patch.object(losses, name, partial(spy, getattr(losses, name))))
        list(gnn.fit(network, scene, seeds, graph))
    seen["cosine"] = [abs(float(layer.scale)) for layer in network.layers]
    boxes = zip(scene.boxes, scene.box_labels, strict=True)
    seen["seeded"] = [(seeds.labels[box_window(b, scene.shape)] == c).mean() for b, c in boxes]
    return seen


def graph_of(pipeline: Pipeline, scene: Scene) -> Graph:
    return pipeline.graph(scene, pipeline.memo.levels(pipeline.graph, scene))


def main() -> None:
    variants = Variants(arguments(__doc__, images=100).parse_args())
    pipeline, plain = variants.pipeline({}), {"graph.colour_weight": 0}
    gnn = getattr(pipeline.propagation, "parts", [[pipeline.propagation]])[0][0]
    edges = {
        "the recipe's edges": pipeline,
        "learned edges without colour": variants.pipeline(plain),
        "plain feature distance": variants.pipeline(plain | {"graph.edges": "features"}),
    }

    def with_truth(scene: Scene) -> dict[str, np.ndarray]:
        seeds, graph = pipeline.seed_scene(scene), graph_of(pipeline, scene)
        known, same = true_pairs(truth := true_labels(variants, scene), graph)
        right = replace(seeds, labels=np.where(seeds.labels == IGNORE, seeds.labels, truth))
        cases = {
            "as it is": (seeds, graph),
            "with every seed right": (right, graph),
            "with perfect edges": (seeds, replace(graph, edges=graph.edges.where(~known, same))),
        }
        guesses = {name: with_probs(scene, seeds, gnn(scene, *c)) for name, c in cases.items()}
        return {n: scene.classes.astype(np.uint8)[best_class(g.probs)] for n, g in guesses.items()}

    def watch(scene: Scene) -> dict[str, list[float]]:
        truth, seeds = true_labels(variants, scene), pipeline.seed_scene(scene)
        seen = watch_fit(gnn, scene, seeds, graph_of(pipeline, scene), truth)
        return seen | {name: pair_accuracy(truth, graph_of(p, scene)) for name, p in edges.items()}

    for name, table in variants.tables(pipeline, with_truth).items():
        print(f"mIoU of A²GNN {name}: {table.miou():.1f}")
    pooled = defaultdict(list)
    for seen in variants.map(pipeline, watch):
        for name, values in seen.items():
            pooled[name] += values
    for name in edges:
        print(f"pairs in the right order, {name}: {np.mean(pooled[name]):.1f}%")
    for name in sorted(name for name in pooled if name.startswith("gradient")):
        print(f"median {name}: {np.median(pooled[name]):.4f}")
    print(f"median weight that the cosine learns: {np.median(pooled['cosine']):.2f}")
    if pooled["seeded"]:
        print(f"boxes with seeds on under a tenth: {np.less(pooled['seeded'], 0.1).mean():.1%}")
    if dropped := sum(pooled["dropped"]):
        wrong = sum(pooled["wrong seeds"]) / sum(pooled["seeds"])
        print(f"the check drops {dropped / sum(pooled['seeds']):.1%} of the object seeds")
        print(
            f"{sum(pooled['wrong dropped']) / dropped:.1%} of those are wrong, {wrong:.1%} of all"
        )


if __name__ == "__main__":
    main()
