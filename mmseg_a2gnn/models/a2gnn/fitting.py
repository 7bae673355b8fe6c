"""Fitting A²GNN's network to one image. Every kind of A²GNN that a recipe can name uses this."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...structures import Scene
from ...structures.boxes import touched_cells
from ...utils.errors import InputError
from . import losses as terms
from .graph import Graph, cells_to_pixels
from .loss_modules import FitState, GraphLoss, label_shares
from .network import GraphNetwork

_LOSSES = "SeedLoss", "MultiPointLoss", "PottsLoss"


@dataclass
class FitSettings:
    """The recipe's keys for the network and its losses. The defaults are the paper's.

    Args:
        steps: Lengths of the two stages. The regulariser and the check join in the second.
        multi_point: Weight of the multi-point loss, which needs boxes.
        regulariser: Weight of the Potts loss on colour, over a window of ``regulariser_radius``.
        consistency: The check's cosine threshold, or None for no check. 0 never fires.
        balance: 1 weighs object and background seeds the same, as the released code does, which
            fattens small objects. 0 takes one mean over all seeds, as the paper prints.
        sigma_rgb: Of the regulariser's kernel, in ImageNet-normalised colour.
        losses: Registered modules, whose results are summed. Each is a ``GraphLoss``.
    """

    hidden: int = 256
    depth: int = 3
    dropout: float = 0.5
    layer: dict[str, Any] = field(default_factory=lambda: dict(type="AffinityAttention"))
    steps: tuple[int, int] = (50, 50)
    lr: float = 0.03
    weight_decay: float = 5e-4
    multi_point: float = 1.0
    regulariser: float = 0.01
    regulariser_radius: int = 5
    consistency: float | None = 0.0
    balance: float = field(default=1.0, kw_only=True)
    sigma_rgb: float = field(default=0.1, kw_only=True)
    losses: Sequence[dict[str, Any]] = field(
        default_factory=lambda: [dict(type=name) for name in _LOSSES], kw_only=True
    )

    def __post_init__(self) -> None:
        """A layer or a loss that cannot be built shows now, and not after the training."""
        with torch.random.fork_rng(devices=[]):
            MODELS.build(dict(self.layer, channels=self.hidden))
            self.new_losses()

    def new_losses(self) -> nn.ModuleList:
        configs = [self.losses] if isinstance(self.losses, Mapping) else self.losses
        built = [MODELS.build(dict(config)) for config in configs]
        if not built or not all(isinstance(loss, GraphLoss) for loss in built):
            raise ValueError("`losses` must list subclasses of mmseg_a2gnn.parts.GraphLoss")
        return nn.ModuleList(built)

    def seed_loss(self, logits: Tensor, targets: Tensor, second_stage: bool) -> Tensor:
        """For ``(cells, C)`` logits, and the share of each cell that is a seed of each class."""
        return terms.seed_cross_entropy(logits, targets, self.balance)


class Fit(NamedTuple):
    """How one fit ended: its ``(H, W)`` seeds, its last state, and each step's loss."""

    network: GraphNetwork
    labels: np.ndarray
    state: FitState
    losses: list[float]


_FITS: ContextVar[list[Fit] | None] = ContextVar("fits", default=None)


@contextmanager
def recording_fits() -> Iterator[list[Fit]]:
    """Collects the fits that this thread makes within the block."""
    token = _FITS.set(fits := list[Fit]())
    try:
        yield fits
    finally:
        _FITS.reset(token)


def new_network(settings: FitSettings, graph: Graph, num_classes: int) -> GraphNetwork:
    sizes = graph.features.shape[1], num_classes, settings.hidden, settings.depth
    return GraphNetwork(*sizes, settings.dropout, settings.layer).to(graph.features.device)


def fit_network(
    settings: FitSettings, scene: Scene, labels: np.ndarray, graph: Graph
) -> GraphNetwork:
    """A new network, fitted to the scene's ``(H, W)`` uint8 seed labels."""
    network = new_network(settings, graph, len(scene.classes))
    for _ in fit_steps(settings, network, scene, labels, graph):
        pass
    return network.eval()


@torch.no_grad()
def predict_pixels(network: GraphNetwork, scene: Scene, graph: Graph) -> np.ndarray:
    """``(C, H, W)`` probabilities."""
    return cells_to_pixels(network(graph)[0], graph, scene).softmax(0).cpu().numpy()


def fit_steps(
    settings: FitSettings, network: GraphNetwork, scene: Scene, labels: np.ndarray, graph: Graph
) -> Iterator[Tensor]:
    """Take one optimiser step per item, and yield its loss."""
    device, targets = graph.features.device, label_shares(labels, scene, graph)
    boxes = touched_cells(scene.boxes, graph.stride, graph.shape).tolist()
    state, history = FitState(settings, scene, graph, targets, boxes), []
    modules: Any = settings.new_losses().to(device)
    optimiser = torch.optim.Adam(
        [*network.parameters(), *modules.parameters()],
        settings.lr,
        weight_decay=settings.weight_decay,
    )
    for state.step in range(sum(settings.steps)):
        state.second_stage = state.step >= settings.steps[0]
        with torch.enable_grad():
            state.logits, state.hidden = network(graph)
            if state.second_stage and boxes and settings.consistency:
                boxed = graph.shape, boxes, scene.box_labels.tolist(), state.picks
                state.targets = terms.check_consistency(
                    state.targets, state.hidden, *boxed, settings.consistency
                )
            found = [m.loss_weight * value for m in modules if (value := m(state)) is not None]
            loss = sum(found[1:], found[0]) if found else state.logits.new_zeros(())
        if found:
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        history.append(loss.detach())
        yield history[-1]
    if history and not history[-1].isfinite():
        raise InputError(
            f"A²GNN's loss is {float(history[-1])} on {scene.id or 'this image'}. Check the "
            "recipe's `propagation.layer` and `propagation.losses`, or lower `propagation.lr`."
        )
    if history and (fits := _FITS.get()) is not None:
        fits.append(Fit(network, labels, state, [float(loss) for loss in history]))
