"""The facade."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.annotations.dataset import read_dataset
from ..data.annotations.validation.problems import report_problems
from ..data.arrays import checked_image, numbered, sample_from_arrays
from ..data.images.reading import read_image
from ..data.images.stretching import ROBUST
from ..data.masks.given import with_masks
from ..models import checkpoints
from ..output.folder import OutputFolder
from ..structures import InputOptions, PseudoLabel, WeakDataset
from ..utils.console import say
from ..utils.devices import choose_device, default_modes, limited_threads
from ..utils.dist import Team, join_team
from ..utils.errors import InputError
from ..utils.resources import usable_cores
from ..utils.workers import default_workers
from .choice import PYTHON, Choice, Request, as_requested, choose_recipe, within_reach
from .inspection import inspect_sample, stored_sample
from .pipeline import Pipeline
from .recipes import Recipe, replaces
from .run import Run
from .scenes import make_scene


class PseudoLabeler:
    """Turns weak labels into masks.

    Example:
        >>> labeler = PseudoLabeler()
        >>> labeler.label_image(rgb, [[20, 15, 365, 512]], [1]).mask
        >>> labeler.label_dataset("VOCdevkit/VOC2012", "labels", split="train")

    Args:
        config: A recipe: its name, its file or its contents. By default, that of ``supervision``,
            but a folder that a ``*_dino`` or ``*_sam2`` recipe made keeps its own.
        cfg_options: Changes to the recipe, by dotted key.
        supervision: ``box``, ``scribble``, ``point`` or ``tag``. By default, the recipe's.
        device: By default a GPU if there is one.
        amp: Run the CNNs in float16 on a GPU.
        workers: Processes on the CPU. By default, as many as this rank has cores and memory for.
    """

    def __init__(
        self,
        config: str | Path | Mapping[str, Any] | Choice | None = None,
        *,
        cfg_options: Mapping[str, Any] | None = None,
        supervision: str | None = None,
        device: str | None = None,
        seed: int = 0,
        amp: bool = False,
        workers: int | None = None,
    ) -> None:
        self._device = choose_device(device)
        self._workers = (workers or default_workers()) if self._device.type == "cpu" else 1
        self._settings = self._device, seed, amp
        self._trained, self._stretch = False, ROBUST
        self._classes: Sequence[str] | None = None  # of the folder that it learned from
        self._built: Pipeline | None = None
        if isinstance(config, Choice):  # the command's or the hook's, which calls `prepare`
            self._request, self._choice = Request(config.recipe), config
        else:
            self._request = Request(config, copy.deepcopy(cfg_options), supervision)
            if not self._request.is_for_a_kept_recipe():
                self.prepare(Team())

    @cached_property
    def _choice(self) -> Choice:
        return as_requested(self._request)

    @property
    def _pipeline(self) -> Pipeline:
        self._built = self._built or Pipeline(self._choice.recipe, *self._settings)
        return self._built

    def prepare(self, team: Team) -> Recipe:
        """Fetch the models and build the parts, so that a fault shows. Returns their recipe."""
        self._choice = within_reach(self._choice, team)
        return self._pipeline.recipe

    @classmethod
    def from_output(cls, out: str | Path, *, device: str | None = None) -> PseudoLabeler:
        """The labeler that made ``out``, with the stages that it trained there."""
        folder = OutputFolder(out)
        manifest = folder.finished_manifest()
        labeler = cls(manifest["recipe"], device=device, seed=manifest["seed"])
        for name, (module, _) in labeler._pipeline.learners().items():
            checkpoints.restore(module, folder.stage_path(name, manifest["stages"][name]))
        labeler._trained, labeler._stretch = True, folder.stretch
        labeler._classes = manifest["classes"]
        return labeler

    @classmethod
    def inspect(
        cls, out: str | Path, image_id: str, *, device: str | None = None
    ) -> dict[str, np.ndarray]:
        """Label one image of ``out`` again, and return the arrays that ``a2gnn inspect`` saves.

        Args:
            image_id: The name of its mask in ``out/masks``, without ``.png``.
        """
        sample = stored_sample(OutputFolder(out), image_id)
        pipeline = cls.from_output(out, device=device)._pipeline
        with default_modes(), limited_threads(1):  # as a worker has, so the bytes are the same
            return inspect_sample(pipeline, sample)

    def label_dataset(
        self,
        data: str | Path,
        out: str | Path,
        *,
        images: str | Path | None = None,
        split: str | Path | None = None,
        classes: str | Path | Sequence[str] | None = None,
        weak: str | Path | Sequence[str | Path] | None = None,
        saliency: str | Path | None = None,
        exif: str = "auto",
        encoding: str | None = None,
        skip_bad: bool = False,
        update: bool = False,
        masks: str | Path | None = None,
        force: bool = False,
        background: int | str | None = None,
        unlabelled: int | None = None,
    ) -> Path:
        """Train on ``data`` and label it into ``out``, as ``a2gnn label`` does.

        Under ``torch.distributed``, call it on every rank.

        Args:
            masks: Human masks for some of the images. They go to the output, and teach.
            force: Train and label again, even what is up to date. Corrections are kept.

        Raises:
            InputError: Before any long work, if the input is bad.
        """
        options = InputOptions.among(locals())
        with join_team(self._device) as team:
            if not self._request.config:
                choice = choose_recipe(self._request, out, PYTHON, team)
                if self._built and choice.recipe != self._choice.recipe:
                    self._built, self._trained = None, False
                self._choice = choice
            self.prepare(team)
            dataset = self.read(data, options, team)
            with self.labelled(dataset, out, team, update=update, force=force) as path:
                return path

    def read(self, data: str | Path, options: InputOptions, team: Team) -> WeakDataset:
        """The first half of ``label_dataset``: read and validate."""
        dataset = read_dataset(data, options, self._choice.recipe["supervision"], team)
        if options.masks:
            dataset = team.on_first(partial(with_masks, dataset, data, options))
        report_problems(dataset.problems)
        dataset.origin = options.recorded(data)
        return dataset

    @contextmanager
    def labelled(
        self,
        dataset: WeakDataset,
        out: str | Path,
        team: Team,
        *,
        update: bool = False,
        shared: bool = False,
        force: bool = False,
    ) -> Iterator[Path]:
        """The second half: label into ``out``, and keep other runs off it until the block ends.

        Args:
            shared: Other jobs use ``out`` too, so wait for one that is writing, and remove no mask.
        """
        if self._trained:  # each data set starts from the recipe's own weights
            self._built = None
        self.prepare(team)
        self._trained = True
        folder = OutputFolder(out)
        if earlier := team.on_first(lambda: self._earlier_default(folder, update)):
            say(f"Going on with the earlier default recipe, which made {out}")
            self._built = Pipeline(earlier, *self._settings)
        run = Run(self._pipeline, dataset, folder, team, self._workers, shared, self._choice.kept)
        with ExitStack() as held:
            with default_modes():
                held.enter_context(run.finished(update, force))
            self._stretch = team.on_first(lambda: folder.stretch)
            self._classes = dataset.classes
            yield folder.path

    def _earlier_default(self, folder: OutputFolder, update: bool) -> Recipe | None:
        """The recipe of a folder that the earlier default made, if it is not to be made anew."""
        if not update and os.access(folder.path, os.W_OK):
            return None
        stored = manifest["recipe"] if (manifest := folder.previous_manifest()) else None
        return stored if stored and replaces(self._choice.recipe, stored) else None

    def label_image(
        self,
        image: np.ndarray | str | Path,
        boxes: np.ndarray | Sequence[Sequence[float]] = (),
        labels: np.ndarray | Sequence[int] | Sequence[str] | str | None = None,
        *,
        marks: np.ndarray | None = None,
        classes: Sequence[str] | None = None,
    ) -> PseudoLabel:
        """Label one image. The box recipe can at once; others after ``label_dataset``.

        Args:
            image: A file, ``(H, W, 3)`` RGB or ``(H, W)`` grey. Deep values are scaled.
            boxes: ``(N, 4)`` x0, y0, x1, y1 in pixels.
            labels: Each box's class name, or its value in the mask, from 1; all 1 by default.
                Without boxes, the image's tags.
            marks: ``(H, W)`` labels of scribbled or clicked pixels, else 255.
            classes: The order that gives names their values. By default that of the data set
                that it learned from, or else the names in ``labels``, sorted.
        """
        if not (self._trained or self._pipeline.seeds.ready):
            raise InputError("This recipe must learn first: call label_dataset or from_output.")
        if isinstance(image, str | Path):
            image = read_image(Path(image).expanduser(), self._stretch)
        image = checked_image(image, self._stretch)
        labels, names = numbered(labels, classes or self._classes)
        sample = sample_from_arrays(image.shape, boxes, labels, marks)
        with default_modes(), limited_threads(1 if self._pipeline.is_light else usable_cores()):
            label = self._pipeline(make_scene(sample, image, self._pipeline.max_side))
        return replace(label, classes=names)
