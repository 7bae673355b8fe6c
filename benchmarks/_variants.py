"""Running many variants of a recipe, which share on disk each stage that they have in common."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from mmengine.config import DictAction
from PIL import Image

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.evaluation.confusion import Confusion
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.labeling.scenes import load_scene
from mmseg_a2gnn.labeling.stage_cache import StageCache
from mmseg_a2gnn.models import checkpoints
from mmseg_a2gnn.models.training.trainer import Trainer, balanced_sample
from mmseg_a2gnn.ops.image import resize_labels
from mmseg_a2gnn.output.records import input_fingerprint
from mmseg_a2gnn.structures import InputOptions, Sample, Scene
from mmseg_a2gnn.utils.devices import choose_device, seeded
from mmseg_a2gnn.utils.dist import Team
from mmseg_a2gnn.utils.files import fingerprint
from mmseg_a2gnn.utils.workers import default_workers, parallel_map

R = TypeVar("R")
_SEAM_KEYS = "model", "train", "crop_size", "max_zoom"
_UNTRAINED_GRAPH_KEYS = "nodes", "edges", "colour_weight", "superpixels"


def arguments(description: str | None, images: int | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="a VOC root with masks, which serve for scoring")
    parser.add_argument("--split")
    parser.add_argument("--weak", help="the scribbles or clicks of a recipe that needs them")
    parser.add_argument("--images", type=int, default=images, help="how many to label and score")
    parser.add_argument("--config", default="box_paper_small")
    parser.add_argument("--cfg-options", nargs="+", action=DictAction, default={})
    parser.add_argument("--work-dir", type=Path, default="work_dirs/variants")
    parser.add_argument("--device")
    return parser


class Variants:
    """The seeds learn from every image; the graph learns from the ``chosen``, which are scored."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.device = args, choose_device(args.device)
        kind = load_recipe(args.config)["supervision"]
        self.dataset = read_dataset(args.data, InputOptions(split=args.split, weak=args.weak), kind)
        scored = [sample for sample in self.dataset.samples if self.truth_path(sample).exists()]
        self.chosen = balanced_sample(scored, args.images, 0)
        self.inputs = fingerprint([input_fingerprint(sample) for sample in self.dataset.samples])
        self.workers = default_workers() if self.device.type == "cpu" else 1

    def truth_path(self, sample: Sample) -> Path:
        return self.args.data / f"SegmentationClass/{sample.id}.png"

    def pipeline(self, changes: dict, seed: int = 0, train_graph: bool = True) -> Pipeline:
        recipe = load_recipe(self.args.config, self.args.cfg_options | changes)
        pipeline, work = Pipeline(recipe, self.device, seed, amp=False), self.args.work_dir
        seeds, graph, ids = recipe["seeds"], recipe["graph"], [s.id for s in self.chosen]
        every = self.inputs, seed, pipeline.max_side
        keys = dict(seeds=fingerprint(every, seeds))
        pipeline.cache = StageCache(
            work / fingerprint(keys, graph["model"]["backbone"]), ids, 2**33
        )
        if "fusion" in seeds:  # SEAM reads nothing but the tags
            tags = [(sample.digest, sample.labels) for sample in self.dataset.samples]
            keys["seeds"] = fingerprint(tags, every[1:], [seeds.get(key) for key in _SEAM_KEYS])
            seeds = seeds | dict(fusion=seeds["fusion"] | dict(labels=None))
        graph = graph | dict.fromkeys(_UNTRAINED_GRAPH_KEYS)
        graph |= dict(radius=None) if graph.get("train_radius") else {}
        keys["graph"] = fingerprint(every, ids, seeds, graph)
        load = partial(load_scene, max_side=pipeline.max_side)
        for name, (module, fit) in list(pipeline.learners().items())[: 1 + train_graph]:
            if not (path := work / f"{keys[name]}.pt").exists():
                samples = self.dataset.samples if name == "seeds" else self.chosen
                fit(Trainer(samples, load, work / keys[name], Team(), seed, self.workers, False))
                checkpoints.save(path, checkpoints.learned_state(module))
            checkpoints.restore(module, path)
        return pipeline

    def map(self, pipeline: Pipeline, job: Callable[[Scene], R]) -> Iterator[R]:
        """``job`` for each chosen image."""

        @torch.no_grad()
        def run(sample: Sample) -> R:
            with seeded(pipeline.seed, "propagation", device=self.device):
                return job(load_scene(sample, pipeline.max_side))

        return parallel_map(run, self.chosen, self.workers)

    def tables(
        self, pipeline: Pipeline, masks: Callable[[Scene], dict[str, np.ndarray]]
    ) -> dict[str, Confusion]:
        """The pixel counts of each of the masks, of any size, that ``masks`` gives for an image."""
        tables = defaultdict(partial(Confusion, self.dataset.classes))
        for sample, found in zip(self.chosen, self.map(pipeline, masks), strict=True):
            truth = np.array(Image.open(self.truth_path(sample)))
            for name, mask in found.items():
                tables[name].add(truth, resize_labels(mask, truth.shape))
        return tables
