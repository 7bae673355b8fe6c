"""The training loop of the labelling stages.

mmengine's ``Runner`` does not suit here: inside a user's training run it would take over the
logger, the scope and the random state, and it does not resume to the same bytes.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ...structures import Sample, Scene, Seeds
from ...utils.console import progress, report_loss, warn
from ...utils.devices import device_of, limited_threads, seeded
from ...utils.dist import Team
from ...utils.resources import usable_cores
from .. import checkpoints
from .example_cache import Example, ExampleCache, draw
from .gradients import Terms, set_gradients, total

T = TypeVar("T")
LOG_EVERY = 50  # steps
SAVE_EVERY = 5.0  # seconds, or twenty times as long as saving takes


@dataclass
class Schedule:
    """How a stage trains.

    Args:
        epochs: Passes over the examples, but at most ``max_steps`` and at least ``min_steps``.
        batch_size: Over all ranks together.
        optimizer: ``AdamW``, on one cycle; or ``SGD``, with polynomial decay.
        head_lr_factor: Multiplies ``lr`` outside the backbone.
        max_images: Train on a sample of this many, in which rare classes come first.
    """

    epochs: float
    batch_size: int
    lr: float
    weight_decay: float = 0.01
    optimizer: str = "AdamW"
    head_lr_factor: float = 1.0
    max_images: int | None = None
    min_steps: int = 1
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if self.optimizer not in ("AdamW", "SGD"):
            raise ValueError(f"optimizer must be AdamW or SGD, not {self.optimizer!r}")

    def steps(self, examples: int) -> int:
        steps = max(self.min_steps, math.ceil(self.epochs * examples / self.batch_size))
        return min(steps, self.max_steps or steps)

    def lr_factor(self, done: float) -> float:
        if self.optimizer == "SGD":
            return (1 - done) ** 0.9
        if done < 0.15:
            return 0.04 + 0.96 * done / 0.15
        return (1 + math.cos(math.pi * (done - 0.15) / 0.85)) / 2

    def build(self, model: nn.Module) -> torch.optim.Optimizer:
        groups: dict[float, list[Tensor]] = {}
        for name, parameter in model.named_parameters():
            if parameter.requires_grad:
                factor = 1.0 if "backbone" in name.split(".") else self.head_lr_factor
                groups.setdefault(self.lr * factor, []).append(parameter)
        kind = getattr(torch.optim, self.optimizer)
        parameters = [dict(params=params, peak_lr=lr) for lr, params in groups.items()]
        return kind(parameters, lr=self.lr, weight_decay=self.weight_decay)


def balanced_sample(samples: Sequence[Sample], limit: int | None, seed: int) -> list[Sample]:
    """At most ``limit`` labelled images; the class seen least so far always gets the next one."""
    labelled = [sample for sample in samples if sample.labels]
    if limit is None or len(labelled) <= limit:
        return labelled
    waiting: dict[int, list[int]] = {}
    for index in np.random.default_rng(seed % 2**32).permutation(len(labelled)):
        for label in labelled[index].labels:
            waiting.setdefault(label, []).append(index)
    chosen: set[int] = set()
    seen: Counter[int] = Counter()
    while len(chosen) < limit:
        label = min(waiting, key=lambda c: (seen[c], len(waiting[c]), c))
        index = waiting[label].pop()
        if not waiting[label]:
            del waiting[label]
        if index not in chosen:
            chosen.add(index)
            seen.update(labelled[index].labels)
    return [labelled[index] for index in sorted(chosen)]


@dataclass
class Trainer:
    """What a stage needs to learn from a data set. ``folder`` holds its unfinished work.

    A sample has ``given`` masks only if they are to teach. A stage that learns from them notes what
    came of it in ``findings``. ``remember`` keeps what ``offer_seeds`` makes.
    ``losses`` has this rank's at each step, by the title of the training.
    """

    samples: Sequence[Sample]
    load: Callable[[Sample], Scene]
    folder: Path
    team: Team
    seed: int
    workers: int
    amp: bool
    findings: dict[str, Any] = field(default_factory=dict)
    remember: Callable[[Scene, Seeds], None] | None = None
    losses: dict[str, list[float]] = field(default_factory=dict)

    def choose(self, schedule: Schedule) -> list[Sample]:
        """The images to train on. Those that have given masks are always among them."""
        limit = schedule.max_images
        chosen = balanced_sample(self.samples, limit, self.seed)
        taken = {sample.id for sample in chosen}
        drawn = balanced_sample([s for s in self.samples if s.given], limit, self.seed)
        return chosen + [sample for sample in drawn if sample.id not in taken]

    @contextmanager
    def examples(
        self,
        title: str,
        prepare: Callable[[T], Iterable[Example]],
        items: Sequence[T],
        shared: bool = True,
    ) -> Iterator[ExampleCache]:
        """Cache what ``prepare`` gives for this rank's share of ``items``, or for all its own."""
        cache = ExampleCache(self.folder / f"cache-{title}-{self.team.rank}".replace(" ", "-"))
        try:
            with torch.no_grad():
                cache.fill(title, prepare, items, self.team if shared else Team(), self.workers)
            yield cache
        finally:
            cache.remove()

    def offer_seeds(
        self, images: Sequence[tuple[Sample, T]], seeds: Callable[[Scene, T], Seeds]
    ) -> None:
        """Make the seeds of this rank's images from what is kept of each, for later stages.

        So no encoder sees them again. ``seeds`` must give what the seed source itself would.
        """
        if not ((remember := self.remember) and images):
            return

        def offer(image: tuple[Sample, T]) -> Iterator[Example]:
            if len((scene := self.load(image[0])).classes) > 1:
                remember(scene, seeds(scene, image[1]))
            return iter(())

        with self.examples("last guesses", offer, images, shared=False):
            pass

    def train(
        self,
        title: str,
        model: nn.Module,
        loss: Callable[[list[Example], np.random.Generator, float], Tensor | Terms],
        cache: Sequence[Example],
        schedule: Schedule,
        threads: int | None = None,
    ) -> None:
        """Minimise ``loss(batch, rng, share of steps done)``, from where a stopped run was.

        Each step's random numbers follow from its number, so resuming changes no byte.
        ``threads`` is how many share one operation. On a CPU, other cores take other ``Terms``.
        """
        team, device = self.team, device_of(model)
        steps = schedule.steps(sum(team.exchange(len(cache))))
        optimizer = schedule.build(model)
        scaler = _scaler(self.amp and device.type == "cuda")
        parameters = [p for group in optimizer.param_groups for p in group["params"]]
        path = self.folder / f"{title}.pt".replace(" ", "-")
        start, history = 0, list[float]()
        if team.on_first(lambda: _can_resume(path)):
            state = checkpoints.load(path, team)
            model.load_state_dict(state["model"], strict=False)
            optimizer.load_state_dict(state["optimizer"])
            if state["scaler"]:  # empty if the stage began without mixed precision
                scaler.load_state_dict(state["scaler"])
            start = state["step"]
            history = state.get("losses", [math.nan] * start)

        def save(step: int) -> float:
            began = time.monotonic()
            state = dict(optimizer=optimizer.state_dict(), scaler=scaler.state_dict(), step=step)
            checkpoints.save(
                path, dict(state, losses=history, model=checkpoints.learned_state(model))
            )
            return time.monotonic() + max(SAVE_EVERY, 20 * (time.monotonic() - began))

        next_save = time.monotonic() + SAVE_EVERY
        threads = threads or usable_cores()
        model.train()
        with (
            progress(title, steps, start) as bar,
            torch.enable_grad(),
            limited_threads(threads),
            ThreadPoolExecutor(max(1, usable_cores() // threads)) as pool,
        ):
            for step in range(start, steps):
                for group in optimizer.param_groups:
                    group["lr"] = group["peak_lr"] * schedule.lr_factor(step / steps)
                optimizer.zero_grad()
                with seeded(self.seed, title, step, team.rank, device=device) as rng:
                    batch = draw(cache, math.ceil(schedule.batch_size / team.size), rng)
                    terms = loss(batch, rng, step / steps)
                    if isinstance(terms, Tensor) or device.type != "cpu":
                        scaler.scale(value := total(terms)).backward()
                        history.append(value.item())
                    else:
                        history.append(set_gradients(terms, parameters, pool))
                if (step + 1) % LOG_EVERY == 0 or step + 1 == steps:
                    report_loss(title, step + 1, float(np.mean(history[-LOG_EVERY:])))
                team.average([p.grad for p in parameters if p.grad is not None])
                scaler.step(optimizer)
                scaler.update()
                bar.update()
                if team.rank == 0 and (time.monotonic() > next_save or step + 1 == steps):
                    next_save = save(step + 1)
        model.eval()
        self.losses[title] = history
        if team.size > 1:  # batch norm statistics differ between ranks: all take the first's
            model.load_state_dict(checkpoints.load(path, team)["model"], strict=False)
        if not all(torch.isfinite(p).all() for p in parameters):
            raise FloatingPointError(f"{title} diverged. Lower its `lr` in the recipe.")


def _can_resume(path: Path) -> bool:
    if not (whole := checkpoints.is_whole(path)) and path.exists():
        warn(f"{path} is damaged, so that stage trains from its start.")
    return whole


def _scaler(enabled: bool) -> Any:
    if hasattr(torch.amp, "GradScaler"):
        return torch.amp.GradScaler("cuda", enabled=enabled)
    return torch.cuda.amp.GradScaler(enabled=enabled)  # before torch 2.3
