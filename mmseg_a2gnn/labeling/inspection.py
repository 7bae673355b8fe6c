"""One image's way through the stages, as arrays."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import torch

from ..data.annotations.dataset import read_dataset
from ..models.a2gnn.fitting import Fit, predict_pixels, recording_fits
from ..models.a2gnn.graph import Graph
from ..models.a2gnn.losses import seed_shares
from ..ops.image import best_class, pad_to, resize_labels
from ..output.folder import OutputFolder
from ..output.records import input_fingerprint
from ..structures import IGNORE, InputOptions, Sample, Scene
from ..utils.console import warn
from ..utils.devices import seeded
from ..utils.errors import InputError
from .pipeline import Pipeline
from .scenes import load_scene
from .stage_cache import StageCache

Arrays = dict[str, np.ndarray]


def stored_sample(folder: OutputFolder, image_id: str) -> Sample:
    """The image with the weak labels that ``folder`` was made from, read again from the input."""
    manifest = folder.finished_manifest()
    if image_id not in manifest["images"]:
        nearest = ", ".join(get_close_matches(image_id, manifest["images"], 3, 0))
        raise InputError(f"{folder.path} has no image {image_id}. The nearest ids: {nearest}.")
    if not (origin := manifest.get("input")):
        raise InputError(
            f"{folder.path} does not record its input. Run its `a2gnn label` command again, which "
            "records it and keeps the masks."
        )
    options = replace(InputOptions.among(origin), masks=None)
    dataset = read_dataset(origin["data"], options, manifest["recipe"]["supervision"])
    sample = next((each for each in dataset.samples if each.id == image_id), None)
    if not sample or input_fingerprint(sample) != manifest["images"][image_id]:
        raise InputError(
            f"{image_id} or its labels in {origin['data']} have changed or gone since "
            f"{folder.path} was made. Run its `a2gnn label` command again."
        )
    return replace(sample, stretch=folder.stretch)


@torch.no_grad()
def inspect_sample(pipeline: Pipeline, sample: Sample) -> Arrays:
    """The arrays that ``docs/extending.md`` lists. Those of a stage that did not run are absent."""
    scene = load_scene(sample, pipeline.max_side)
    lines = np.pad(scene.classes, (0, IGNORE + 1 - len(scene.classes)), constant_values=IGNORE)
    lines = lines.astype(np.uint8)
    with tempfile.TemporaryDirectory() as scratch, recording_fits() as fits:
        pipeline.cache = StageCache(Path(scratch), [scene.id], levels_folder=Path(scratch))
        try:
            label, seeds = pipeline(scene), pipeline.first_guess(scene)
            fit = next((each for each in fits if not each.state.scene.window), None)
            graph = fit.state.graph if fit else None
            if pipeline.graph and not graph:
                with seeded(pipeline.seed, "propagation", device=pipeline.device):
                    graph = pipeline.graph(scene, pipeline.cache.levels(pipeline.graph, scene))
        finally:
            pipeline.cache = StageCache()
    if fits and not fit:
        warn(f"A²GNN ran on windows of {scene.id}, which are not shown.")
    arrays = dict(image=scene.image, classes=scene.classes, marks=lines[scene.marks])
    arrays |= dict(boxes=scene.boxes, box_labels=scene.classes[scene.box_labels])
    arrays |= dict(seed_probs=seeds.probs, seeds=lines[best_class(seeds.probs)])
    arrays |= dict(sure=lines[fit.labels if fit else seeds.labels], mask=label.mask)
    arrays |= _graph_arrays(scene, graph) if graph else {}
    if fit:
        arrays |= _fit_arrays(scene, fit)
        arrays["answer"] = lines[best_class(arrays["answer_probs"])]
    return arrays


def _to_pixels(cells: torch.Tensor, graph: Graph, scene: Scene) -> np.ndarray:
    """``(cells,)`` to ``(H, W)``."""
    grid = cells.reshape(graph.shape).cpu().numpy()
    pixels = resize_labels(grid, np.multiply(graph.shape, graph.stride).tolist())
    return pixels[: scene.shape[0], : scene.shape[1]]


def _graph_arrays(scene: Scene, graph: Graph) -> Arrays:
    index = graph.neighbours.index
    others = graph.neighbours.valid & (
        index != torch.arange(len(index), device=index.device)[:, None]
    )
    strength = (graph.edges * others).sum(1) / others.sum(1).clamp(min=1)
    return dict(
        edges=graph.edges.cpu().numpy(),
        neighbours=index.masked_fill(~graph.neighbours.valid, -1).cpu().numpy(),
        grid=np.array(graph.shape),
        edge_strength=_to_pixels(graph.to_cells(strength), graph, scene),
    )


def _fit_arrays(scene: Scene, fit: Fit) -> Arrays:
    state, graph = fit.state, fit.state.graph
    labels = pad_to(fit.labels, np.multiply(graph.shape, graph.stride).tolist(), IGNORE)
    before = seed_shares(torch.from_numpy(labels), len(scene.classes), graph.stride)
    lost = (before > 0) & (state.targets.cpu() == 0)
    planes = [_to_pixels(cells, graph, scene) & (fit.labels == c) for c, cells in enumerate(lost.T)]
    points = [
        [
            (cell % graph.shape[1] + 0.5) * graph.stride,
            (cell // graph.shape[1] + 0.5) * graph.stride,
            box,
        ]
        for box, cells in enumerate(state.picks if state.settings.multi_point else [])
        for cell in cells.tolist()
    ]
    return dict(
        points=np.array(points, np.float32).reshape(-1, 3),
        dropped=np.any(planes, 0),
        answer_probs=predict_pixels(fit.network, scene, graph),
        losses=np.array(fit.losses, np.float32),
    )
