"""Training the affinity CNN on the seeds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ....ops.augment import random_crop
from ....ops.image import pad_to, resize, resize_labels
from ....ops.mask_overlap import class_probabilities
from ....ops.neighbours import colour_kernel, grid_neighbours, neighbour_distance
from ....ops.tensors import normalise
from ....structures import IGNORE, BoxSeeds, Sample, Scene, Seeds
from ....structures.boxes import areas
from ....utils.devices import device_of
from ....utils.workers import map_on_idle_workers
from ...training.example_cache import Example, stack, to_cached
from ...training.gradients import Terms
from ...training.trainer import Trainer
from ..blended import seed_labels
from ..windows import SceneWindow, plan_windows
from .builder import AffinityGraph
from .losses import affinity_cross_entropy, affinity_regulariser
from .nodes import as_rows
from .zoom import ZoomGraph

MOST_WINDOWS = 1000  # of all the images together
_WINDOW_SIDE = 60  # full-size pixels: by default, no smaller box is refined
_WINDOW_THRESHOLD = 0.8


def fit_affinity(
    graph: AffinityGraph,
    seed: Callable[[Scene], Seeds],
    levels: Callable[[Scene], list[Tensor]],
    trainer: Trainer,
) -> None:
    """``seed`` gives a scene's seeds, and ``levels`` what ``graph.levels`` does."""
    if not graph.schedule or not (samples := trainer.choose(graph.schedule)):
        return

    def example(scene: Scene, labels: np.ndarray) -> Example:
        if graph.crop_size:
            return dict(image=scene.image, labels=labels, classes=scene.classes)
        features = {f"level{k}": to_cached(level[0]) for k, level in enumerate(levels(scene))}
        targets = _targets(graph, graph.pad(scene.image), labels)
        return dict(targets, classes=scene.classes, **features)

    def window_example(scene: Scene, seeds: BoxSeeds, window: SceneWindow) -> Example:
        part, masks = window.cut(scene, seeds.box_masks)
        return example(part, seed_labels(part, class_probabilities(part, masks), _WINDOW_THRESHOLD))

    def prepare(sample: Sample) -> Iterator[Example]:
        seeds = seed(scene := trainer.load(sample))
        yield example(scene, seeds.affinity_labels)
        if isinstance(graph, ZoomGraph) and isinstance(seeds, BoxSeeds):
            # A large image is labelled in windows, so the CNN has to learn at their scale.
            windows = _training_windows(scene, max(2, MOST_WINDOWS // len(samples)))
            yield from map_on_idle_workers(partial(window_example, scene, seeds), windows, least=4)

    with trainer.examples("seeds", prepare, samples) as cache:
        loss = partial(_crop_loss if graph.crop_size else _cached_loss, graph)
        threads = None if graph.crop_size else 1
        trainer.train("affinity CNN", graph, loss, cache, graph.schedule, threads)
    graph.learned_classes[[0, *{label for sample in samples for label in sample.labels}]] = True


def _training_windows(scene: Scene, limit: int) -> list[SceneWindow]:
    boxes = np.flatnonzero(areas(scene.original_boxes) >= _WINDOW_SIDE**2)
    windows = plan_windows(scene, boxes.tolist())[1]
    return windows[:: len(windows) // limit + 1]


def _targets(graph: AffinityGraph, image: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    shape = graph.model.grid_shape(image.shape)
    rgb = normalise([resize(image, shape)], torch.device("cpu"))[0].contiguous()
    kernel = colour_kernel(rgb, graph.train_radius, disc=graph.disc)
    labels = resize_labels(pad_to(labels, image.shape, IGNORE), shape)
    return dict(labels=labels, kernel=kernel.half().numpy())


def _cached_loss(
    graph: AffinityGraph, batch: list[Example], rng: np.random.Generator, done: float
) -> Terms:
    def term(example: Example, levels: list[Tensor]) -> Tensor:
        embedding = graph.model.embed(levels, example["labels"].shape, drop=False)
        return _image_loss(graph, embedding, example) / len(batch)

    names, device = [f"level{k}" for k in range(len(graph.model.channels))], device_of(graph)
    return [
        partial(term, example, graph.model.drop([stack([example], n, device) for n in names]))
        for example in batch
    ]


def _crop_loss(
    graph: AffinityGraph, batch: list[Example], rng: np.random.Generator, done: float
) -> Tensor:
    assert graph.crop_size
    crops = [random_crop(e["image"], e["labels"], graph.crop_size, rng) for e in batch]
    images = normalise([image for image, _ in crops], device_of(graph))
    shape = graph.model.grid_shape(images.shape[2:])
    embeddings = graph.model.embed(graph.model.levels(images), shape)
    losses = [
        _image_loss(graph, embedding, dict(_targets(graph, *crop), classes=example["classes"]))
        for embedding, crop, example in zip(embeddings.split(1), crops, batch, strict=True)
    ]
    return torch.stack(losses).mean()


def _image_loss(graph: AffinityGraph, embedding: Tensor, targets: Example) -> Tensor:
    device, rows = embedding.device, as_rows(embedding)
    table = grid_neighbours(embedding.shape[2:], graph.train_radius, graph.disc, device)
    labels, kernel = (stack([targets], name, device)[0] for name in ("labels", "kernel"))
    labels, distances = labels.flatten(), neighbour_distance(rows, table)
    loss = affinity_cross_entropy(distances, labels, table)
    loss = loss + graph.regulariser * affinity_regulariser(distances, kernel, table)
    if graph.classify:
        logits = graph.class_logits(rows, targets["classes"])
        counts = torch.bincount(labels, minlength=IGNORE)[: logits.shape[1]]
        weights = (counts + 80.0).rsqrt()  # halfway to weighing each class the same
        total = F.cross_entropy(
            logits, labels.long(), weights, ignore_index=IGNORE, reduction="sum"
        )
        loss = loss + total / (counts * weights).sum().clamp(min=1e-6)
    return loss
