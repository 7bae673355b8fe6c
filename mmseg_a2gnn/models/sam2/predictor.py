"""SAM 2.1 in two calls: encode an image once, and then prompt it cheaply."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...ops.image import resize
from ...ops.quick_linear import use_quick_linears
from ...ops.tensors import normalise
from ...utils.devices import device_of
from ...utils.errors import InputError
from ..hub_weights import fill, read_model
from .decoder import FIRST_CORNER, LAST_CORNER, PADDING, MaskDecoder, PromptEncoder
from .encoder import ImageEncoder

STRIDE = 16
_BATCH_CELLS = 8192  # of the decoder's image, over all prompts: more would not fit a CPU's cache


@dataclass
class Embedding:
    """One encoded image, or a part of it.

    Attributes:
        maps: ``(4 h, 4 w, 32)``, ``(2 h, 2 w, 64)`` and ``(h, w, 256)``.
        places: ``(h, w, 256)``, the code of each cell's position.
        shape: The whole image's rows and columns, as it was given.
        grid: The whole image's cells, down and across.
        start: The row and column of the first of this part's cells.
    """

    maps: tuple[Tensor, ...]
    places: Tensor
    shape: tuple[int, int]
    grid: tuple[int, int]
    start: tuple[int, int] = (0, 0)

    @property
    def extent(self) -> np.ndarray:
        """x0, y0, x1, y1 of this part, in the image's pixels. Logits span it."""
        cells = np.r_[self.start, np.add(self.start, self.places.shape[:2])].reshape(2, 2)
        return (cells * self.shape / self.grid)[:, ::-1].ravel()

    def part(self, box: np.ndarray, margin: int) -> Embedding:
        """The cells within ``margin`` of x0, y0, x1, y1. Decoding costs what its cells do."""
        low, high = box.reshape(2, 2)[:, ::-1] * self.grid / self.shape
        top, left = np.clip(np.floor(low) - margin, 0, np.subtract(self.grid, 1)).astype(int)
        bottom, right = np.clip(np.ceil(high) + margin, (top + 1, left + 1), self.grid).astype(int)
        *maps, places = (
            x[top * k : bottom * k, left * k : right * k]
            for x, k in zip((*self.maps, self.places), (4, 2, 1, 1), strict=True)
        )
        return Embedding(tuple(maps), places, self.shape, self.grid, (top, left))


@MODELS.register_module(name="SAM2")
class Sam2Predictor(nn.Module):
    """A frozen SAM 2.1. Its encoder runs in int8 on a CPU, and in float16 on other devices.

    Args:
        source: A model of the hub in transformers' form, as ``ID`` or ``ID@REVISION``, or a folder.
    """

    def __init__(self, source: str = "facebook/sam2.1-hiera-tiny") -> None:
        super().__init__()
        folder, config, tensors = read_model(source, "mask_decoder_config")
        if not str(config.get("model_type")).startswith("sam2"):
            raise InputError(
                f"{source} is no SAM 2. Name one, such as facebook/sam2.1-hiera-small."
            )
        with torch.device("meta"):  # random weights would take longer than loading does
            self.vision_encoder = ImageEncoder(config["vision_config"])
            self.prompt_encoder = PromptEncoder(config["prompt_encoder_config"])
            self.mask_decoder = MaskDecoder(config["mask_decoder_config"])
            width = config["mask_decoder_config"]["hidden_size"]
            self.no_memory_embedding = nn.Parameter(torch.zeros(1, 1, width))
        fill(self.to_empty(device="cpu"), tensors, folder)
        use_quick_linears(self.vision_encoder)
        self.requires_grad_(False).eval()

    @torch.no_grad()
    def encode(self, image: np.ndarray, side: int | tuple[int, int] = 1024) -> Embedding:
        """``(H, W, 3)`` uint8 RGB, stretched to a square or to rows and columns: multiples of 32.

        SAM learned at 1,024. The cost follows the area, and multiples of 224 need no padding.
        """
        shape, device = (side, side) if isinstance(side, int) else side, device_of(self)
        pixels = normalise([resize(image, shape)], device)
        heads = self.mask_decoder.conv_s0, self.mask_decoder.conv_s1
        *fine, coarse = self.vision_encoder(pixels, heads)
        down, across = ((torch.arange(n, device=device) + 0.5) / n for n in coarse.shape[:2])
        centres = torch.stack(torch.meshgrid(across, down, indexing="xy"), 2)
        maps, places = (
            (*fine, coarse + self.no_memory_embedding),
            self.prompt_encoder.places(centres),
        )
        return Embedding(maps, places, (image.shape[0], image.shape[1]), (len(down), len(across)))

    def decode(
        self,
        embedding: Embedding,
        boxes: np.ndarray | None = None,
        points: np.ndarray | None = None,
        labels: np.ndarray | None = None,
        masks: np.ndarray | None = None,
        multimask: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Float32 logits ``(B, K, 4 h, 4 w)`` over ``embedding.extent``, and ``(B, K)`` scores.

        Args:
            boxes: ``(B, 4)`` x0, y0, x1, y1 in the image's pixels.
            points: ``(B, N, 2)`` x and y likewise, where a pixel's centre ends in 0.5.
            labels: ``(B, N)``: 1 on the object, 0 off it, and -1 for no point.
            masks: ``(B, H, W)`` logits to start from, which span the extent at any size.
            multimask: ``K`` is 3, the readings of an unclear prompt, and not 1.
        """
        logits, scores = self.all_answers(embedding, boxes, points, labels, masks)
        chosen = slice(1, None) if multimask else slice(1)
        return logits[:, chosen], scores[:, chosen]

    @torch.no_grad()
    def all_answers(
        self,
        embedding: Embedding,
        boxes: np.ndarray | None = None,
        points: np.ndarray | None = None,
        labels: np.ndarray | None = None,
        masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """As ``decode``, with ``K`` 4: the single mask, and then the three others."""
        device, (finest, fine, image) = device_of(self), embedding.maps
        spots, kinds = _as_points(boxes, points, labels)
        # SAM was taught with corners on whole pixels, and adds half a pixel of its own input.
        spots = spots / embedding.shape[::-1] + 0.5 / STRIDE / np.array(embedding.grid[::-1])
        prompts = self.prompt_encoder.points(
            torch.from_numpy(spots).float().to(device), torch.from_numpy(kinds).to(device)
        )
        step, found = max(1, _BATCH_CELLS // image[..., 0].numel()), []
        for start in range(0, len(prompts), step):
            batch, hints = slice(start, start + step), self.prompt_encoder.no_mask_embed.weight
            if masks is not None:
                planes = [resize(plane.astype(np.float32), finest.shape) for plane in masks[batch]]
                hints = self.prompt_encoder.masks(torch.from_numpy(np.stack(planes)).to(device))
            inputs = prompts[batch], image[None] + hints, embedding.places, fine, finest
            found.append([x.cpu().numpy() for x in self.mask_decoder(*inputs)])
        logits, scores = map(np.concatenate, zip(*found, strict=True))
        return logits, scores


def _as_points(
    boxes: np.ndarray | None, points: np.ndarray | None, labels: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """``(B, N, 2)`` float and their ``(B, N)`` int64 kinds. The last is always padding."""
    spots, kinds = [], []
    if points is not None:
        spots.append(np.asarray(points, float))
        kinds.append(np.where(np.asarray(labels) < 0, PADDING, np.asarray(labels)))
    if boxes is not None:
        spots.append(np.asarray(boxes, float).reshape(-1, 2, 2))
        kinds.append(np.tile([FIRST_CORNER, LAST_CORNER], (len(spots[-1]), 1)))
    return (
        np.pad(np.concatenate(spots, 1), [(0, 0), (0, 1), (0, 0)]),
        np.pad(np.concatenate(kinds, 1), [(0, 0), (0, 1)], constant_values=PADDING).astype(
            np.int64
        ),
    )


def logits_in_box(
    logits: np.ndarray, extent: np.ndarray, box: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """``(h, w)`` logits that span ``extent``, as ``shape`` ones that span ``box``."""
    scale = np.array(logits.shape[::-1]) / (extent[2:] - extent[:2])
    step = (box[2:] - box[:2]) * scale / shape[::-1]
    matrix = np.column_stack([np.diag(step), (box[:2] - extent[:2]) * scale + (step - 1) / 2])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(logits, matrix, shape[::-1], None, flags, cv2.BORDER_REPLICATE)
