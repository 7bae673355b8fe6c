"""Training the stages of a pipeline on a data set, or loading them from its folder."""

from __future__ import annotations

import shutil
from collections.abc import Collection, Sequence
from functools import partial

from ..models import checkpoints
from ..models.training.trainer import Trainer, balanced_sample
from ..output.folder import OutputFolder
from ..structures import Sample
from ..utils.dist import Team
from .pipeline import Pipeline
from .scenes import load_training_scene
from .stage_cache import StageCache


def train_stages(
    pipeline: Pipeline,
    samples: Sequence[Sample],
    folder: OutputFolder,
    keys: dict[str, str],
    team: Team,
    workers: int,
    uncached: Collection[str] = (),
) -> None:
    """Train each stage that ``folder`` lacks, and load the rest. ``given`` masks teach.

    The images in ``uncached`` are labelled with other boxes than they have here.
    """
    # As a cache, it is cleared when a run starts, so a half-written file is never read.
    cache = folder.unfinished / keys["seeds"] / f"cache-stages-{team.rank}"
    schedule = pipeline.graph.schedule if pipeline.graph else None
    twice = schedule and balanced_sample(samples, schedule.max_images, pipeline.seed)
    room = min(8 << 30, shutil.disk_usage(folder.path).free // (8 * team.size))
    ids = [sample.id for sample in twice or [] if sample.id not in uncached]
    pipeline.cache = StageCache(cache, ids, room)
    remember = pipeline.cache.keep_seeds if twice else None
    load = partial(load_training_scene, max_side=pipeline.max_side)
    for name, (module, fit) in pipeline.learners().items():
        path = folder.stage_path(name, keys[name])
        if not team.on_first(path.exists):
            scratch, settings = (
                folder.unfinished / keys[name],
                (pipeline.seed, workers, pipeline.amp),
            )
            fit(trainer := Trainer(samples, load, scratch, team, *settings, remember=remember))
            if found := trainer.findings:
                team.on_first(partial(folder.write_findings, name, keys[name], found))
            team.on_first(partial(checkpoints.save, path, checkpoints.learned_state(module)))
        checkpoints.restore(module, path, team)
