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
from ....ops.neighbours import colour_kernel, grid_neighbours, neighbour_distance
from ....ops.tensors import normalise
from ....structures import IGNORE, Sample, Scene, Seeds
from ....utils.devices import device_of
from ...training.example_cache import Example, stack, to_cached
from ...training.gradients import Terms
from ...training.trainer import Trainer
from .builder import AffinityGraph
from .losses import affinity_cross_entropy, affinity_regulariser
from .nodes import as_rows


def fit_affinity(
    graph: AffinityGraph,
    seed: Callable[[Scene], Seeds],
    look: Callable[[Scene], list[Tensor]],
    trainer: Trainer,
) -> None:
    """``look`` gives what ``graph.levels`` does."""
    if not graph.schedule or not (samples := trainer.choose(graph.schedule)):
        return

    def prepare(sample: Sample) -> Iterator[Example]:
        scene = trainer.load(sample)
        labels = seed(scene).affinity_labels
        if graph.crop_size:
            yield dict(image=scene.image, labels=labels, classes=scene.classes)
            return
        image = graph.pad(scene.image)
        features = {f"level{k}": to_cached(level[0]) for k, level in enumerate(look(scene))}
        yield dict(_targets(graph, image, labels), classes=scene.classes, **features)

    with trainer.examples("seeds", prepare, samples) as cache:
        loss = partial(_crop_loss if graph.crop_size else _cached_loss, graph)
        threads = None if graph.crop_size else 1
        trainer.train("affinity CNN", graph, loss, cache, graph.schedule, threads)
    graph.learned_classes[[0, *{label for sample in samples for label in sample.labels}]] = True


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
