"""Training the stages of a pipeline on a data set, or loading them from its folder."""

from __future__ import annotations

import shutil
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

from ..models import checkpoints
from ..models.seeds.head.seeder import HeadSeeds
from ..models.training.trainer import Trainer, balanced_sample
from ..output.folder import OutputFolder
from ..output.records import input_fingerprint
from ..structures import Sample
from ..utils.dist import Team
from ..utils.files import digest, fingerprint, write_atomic
from .fingerprints import stage_keys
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
    common: Path | None = None,
) -> None:
    """Train each stage that ``folder`` lacks, and load the rest. ``given`` masks teach.

    The images in ``uncached`` are labelled with other boxes than they have here. ``common`` is a
    folder through which runs on one data set share the stages and features that they have alike.
    """
    cache = folder.unfinished / keys["seeds"] / f"cache-stages-{team.rank}"
    schedule = pipeline.graph.schedule if pipeline.graph else None
    if isinstance(pipeline.seeds, HeadSeeds):
        schedule = schedule or pipeline.seeds.schedule
    twice = schedule and balanced_sample(samples, schedule.max_images, pipeline.seed)
    room = min(8 << 30, shutil.disk_usage(folder.path).free // (8 * team.size))
    ids = [sample.id for sample in twice or [] if sample.id not in uncached]
    pipeline.cache = StageCache(cache, ids, room)
    if common:
        pipeline.cache = _common_cache(pipeline, samples, common, keys["seeds"], room)
    remember = pipeline.cache.keep_seeds if twice or common else None
    load = partial(load_training_scene, max_side=pipeline.max_side)
    for name, (module, fit) in pipeline.learners().items():
        path = folder.stage_path(name, keys[name])
        if common:
            _copy_stage(common / path.name, path)
        if not team.on_first(path.exists):
            scratch, settings = (
                folder.unfinished / keys[name],
                (pipeline.seed, workers, pipeline.amp),
            )
            fit(trainer := Trainer(samples, load, scratch, team, *settings, remember=remember))
            if found := trainer.findings:
                team.on_first(partial(folder.write_findings, name, keys[name], found))
            if trainer.losses:
                team.on_first(partial(folder.write_losses, name, keys[name], trainer.losses))
            team.on_first(partial(checkpoints.save, path, checkpoints.learned_state(module)))
        checkpoints.restore(module, path, team)
        if common:
            _copy_stage(path, common / path.name)


def _common_cache(
    pipeline: Pipeline, samples: Sequence[Sample], common: Path, seeds_key: str, room: int
) -> StageCache:
    """Seeds follow from their stage, and a frozen backbone's maps from the photos."""
    graph, photos = pipeline.graph, [(s.id, input_fingerprint(s)) for s in samples]
    if not graph or graph.crop_size:
        maps = fingerprint(photos, pipeline.recipe, pipeline.seed)
    else:
        weights = [t.cpu().numpy().tobytes() for t in graph.model.backbone.state_dict().values()]
        model = pipeline.recipe["graph"]["model"]
        made_by = stage_keys({"model": model}, ["model"], digest(b"".join(weights)))
        maps = fingerprint(photos, pipeline.max_side, made_by)
    return StageCache(common / seeds_key, [s.id for s in samples], room, common / maps)


def _copy_stage(source: Path, target: Path) -> None:
    if not target.exists() and checkpoints.is_whole(source):
        for suffix in ".json", ".csv", ".pt":  # the weights mark it as done
            if source.with_suffix(suffix).exists():
                write_atomic(target.with_suffix(suffix), source.with_suffix(suffix).read_bytes())
