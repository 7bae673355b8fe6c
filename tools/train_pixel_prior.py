#!/usr/bin/env python3
"""Train the decoder of `PixelPrior`, as the one that ships was. It reads no human mask.

It learns from drawn scenes, from the photos of DATA, and from collages of their objects. The
photos' masks are model-labelled, from their boxes, by the recipe `box_coarse`. With --cnn, the
prior of `box` labels them, and the new decoder starts as a copy of that one.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import torch
from drawn_scenes.lessons import lessons
from drawn_scenes.photos import Album, Photo
from mmengine.registry import MODELS
from torch import Tensor, nn

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models import checkpoints
from mmseg_a2gnn.models.backbones.base import BackboneModel
from mmseg_a2gnn.models.seeds.prior.pixel_decoder import PixelDecoder, mask_loss
from mmseg_a2gnn.models.seeds.prior.priors import PixelPrior
from mmseg_a2gnn.ops.tensors import normalise
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures import Instance
from mmseg_a2gnn.utils.console import progress
from mmseg_a2gnn.utils.devices import choose_device, device_of, seeded

BATCH, FRESH, KEPT = 12, 5, 1500  # a view costs as much to make as to learn from, so it is reused


def read_album(out: Path, hold_out: int) -> Album:
    """The photos of an output folder. Its least confident three tenths of masks do not teach."""
    folder = OutputFolder(out)
    entries = [folder.entry(name) for name in folder.finished_manifest()["images"]]
    least = np.quantile([i["score"] for entry in entries for i in entry["instances"]], 0.3)

    if hold_out:
        entries.sort(key=lambda entry: entry["id"])
        del entries[::hold_out]

    def smooth(instance: dict) -> np.ndarray:  # the CRF leaves ragged outlines
        height, width = instance["segmentation"]["size"]
        mask = Instance.from_rle(instance["segmentation"]).crop(np.s_[0:height, 0:width])
        return cv2.GaussianBlur(mask.astype(np.float32), (0, 0), 1.2) > 0.5

    return Album(
        [
            Photo(
                read_image(Path(entry["path"])),
                [smooth(instance) for instance in entry["instances"]],
                [instance["score"] > least for instance in entry["instances"]],
            )
            for entry in entries
        ]
    )


def batches(trunk: BackboneModel, album: Album, rng: np.random.Generator) -> Iterator[list[Tensor]]:
    """Crops, hints, masks and the backbone's maps. Each batch has one crop size."""
    device, waiting = device_of(trunk), defaultdict(list)
    kept: dict[int, deque] = defaultdict(lambda: deque(maxlen=KEPT))
    for view, mask in lessons(rng, album):
        size = len(mask)
        waiting[size].append((view.crop, view.hints.astype(np.float16), mask))
        if len(waiting[size]) < FRESH:
            continue
        fresh = waiting.pop(size)
        with torch.no_grad():
            maps = trunk.extract(normalise([crop for crop, _, _ in fresh], device))
        for index, example in enumerate(fresh):
            kept[size].append((*example, *(m[index].permute(1, 2, 0).half().cpu() for m in maps)))
        old = rng.integers(len(kept[size]), size=BATCH - FRESH)
        crops, hints, masks, *levels = zip(
            *(kept[size][i] for i in [*old, *range(-FRESH, 0)]), strict=True
        )
        yield [
            normalise(crops, device),
            torch.from_numpy(np.stack(hints)).to(device).float().permute(0, 3, 1, 2),
            torch.from_numpy(np.stack(masks)).to(device)[:, None] / 255,
            *(torch.stack(level).to(device).float().permute(0, 3, 1, 2) for level in levels),
        ]


class Orthogonal(torch.optim.Optimizer):
    """Muon (Jordan et al., 2024): momentum, with each matrix's singular values set near 1."""

    def __init__(self, parameters: list[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(parameters, dict(lr=lr, weight_decay=weight_decay))

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for p in group["params"]:
                momentum = self.state[p].setdefault("momentum", torch.zeros_like(p))
                x = p.grad.lerp(momentum.lerp_(p.grad, 0.07), 0.93).flatten(1).bfloat16()
                x = x / (x.norm() + 1e-7)
                for _ in range(5):
                    square = x @ x.T
                    x = 3.4445 * x + (2.0315 * square @ square - 4.775 * square) @ x
                p.mul_(1 - group["lr"] * group["weight_decay"])
                p.sub_(x.view(p.shape), alpha=group["lr"] * 0.2 * max(x.shape) ** 0.5)


@torch.no_grad()
def start_from(
    teacher: PixelPrior, trunk: BackboneModel, decoder: PixelDecoder, album: Album
) -> None:
    """Copy the teacher's decoder, and fit each level's first layer to imitate the teacher's."""
    own = decoder.state_dict()
    decoder.load_state_dict(
        own | {n: t for n, t in teacher.decoder.state_dict().items() if "lateral" not in n}
    )
    sums: dict[int, Tensor] = defaultdict(lambda: torch.zeros(()))
    for view, _ in islice(lessons(np.random.default_rng(1), album), 400):
        pixels = normalise([view.crop], device_of(trunk))
        pairs = zip(
            teacher.decoder.levels, teacher.extract(pixels), trunk.extract(pixels), strict=True
        )
        for index, (level, theirs, ours) in enumerate(pairs):
            rows = torch.cat([ours, torch.ones_like(ours[:, :1]), level.lateral(theirs.float())], 1)
            rows = rows[0].flatten(1).float()
            sums[index] = sums[index] + (rows @ rows.T).double().cpu() / rows.shape[1]
    for index, (level, width) in enumerate(zip(decoder.levels, trunk.channels, strict=True)):
        inputs, cross = sums[index][: width + 1].split_with_sizes(
            [width + 1, len(sums[index]) - width - 1], 1
        )
        ridge = 0.01 * inputs.diagonal()[:-1].mean() * torch.eye(width + 1)
        fit, (conv, norm) = torch.linalg.solve(inputs + ridge, cross).float(), level.lateral
        # Weights of the usual size, which the optimiser's steps suit.
        scale = fit[:-1].norm(dim=0)
        conv.weight.copy_((fit[:-1] / scale).T[..., None, None])
        norm.weight.copy_(scale)
        norm.bias.copy_(fit[-1])


def train(
    trunk: BackboneModel,
    decoder: nn.Module,
    album: Album,
    steps: int,
    lr: float,
    norms: float = 0.6,
) -> None:
    """The batch norms gather statistics for the first share ``norms`` of the steps."""
    matrices = [p for p in decoder.parameters() if p.ndim > 1 and len(p) > 4]
    others = [p for p in decoder.parameters() if p.ndim == 1 or len(p) <= 4]
    optimisers = Orthogonal(matrices, lr, 0.03), torch.optim.AdamW(others, lr, weight_decay=0)
    source = batches(trunk, album, np.random.default_rng(0))
    decoder.train()
    with progress("pixel prior", steps) as bar:
        for step, (pixels, hints, masks, *maps) in zip(range(steps), source, strict=False):
            # Each crop size has statistics of its own, but in use all get the same ones.
            for norm in decoder.modules():
                if isinstance(norm, nn.BatchNorm2d):
                    norm.momentum = 0.02
                    norm.train(step < norms * steps)
            with trunk.autocast():
                guesses = decoder(maps, pixels, hints)
            mask_loss(guesses, masks).mean().backward()
            nn.utils.clip_grad_norm_(decoder.parameters(), 3)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = lr * min((step + 1) / 50, 1.01 - step / steps)
                optimiser.step()
                optimiser.zero_grad()
            bar.update()
    decoder.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="photos with boxes, in any format that `a2gnn label` reads")
    parser.add_argument("out", type=Path, help="the checkpoint to write")
    parser.add_argument("--images")
    parser.add_argument("--variant", type=int, default=2, help="of EfficientNet-Lite")
    parser.add_argument("--cnn", help="one of timm's CNNs on the hub, in Lite's place")
    parser.add_argument("--labels", help="an output folder in which to keep the photos' masks")
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument(
        "--hold-out",
        type=int,
        default=0,
        metavar="N",
        help="leave out every Nth image, for scoring",
    )
    parser.add_argument("--device")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists. Name a new file.")

    with tempfile.TemporaryDirectory() as folder:
        recipe = load_recipe("box", dict(propagation=None)) if args.cnn else "box_coarse"
        labeler = PseudoLabeler(recipe, device=args.device)
        album = read_album(
            labeler.label_dataset(args.data, args.labels or folder, images=args.images),
            args.hold_out,
        )
    device = choose_device(args.device)
    with seeded("pixel prior", device=device):
        backbone = dict(type="EfficientNetLite", variant=args.variant)
        backbone = dict(type="TimmCNN", source=args.cnn) if args.cnn else backbone
        trunk = BackboneModel(backbone, True, "backbone").to(device)
        decoder = PixelDecoder(trunk.channels).to(device, memory_format=torch.channels_last)
        if args.cnn:
            teacher = MODELS.build(recipe["seeds"]).to(device).eval()
            start_from(teacher, trunk, decoder, album)
        train(trunk, decoder, album, args.steps, *((1.5e-3, 0) if args.cnn else (4e-3, 0.6)))
    state = {name: t.cpu().contiguous() for name, t in decoder.state_dict().items()}
    checkpoints.save(args.out, state)


if __name__ == "__main__":
    main()
