"""Seeds from Segment Anything: its answer to each box. The package is an optional extra."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...ops.image import capped_shape, logistic
from ...structures import InstanceSeeds, Scene, Seeds
from ...structures.boxes import whole_pixels
from ...utils.devices import device_of
from ...utils.errors import InputError
from .. import checkpoints
from ..sam2.predictor import logits_in_box
from .base import Seeder, paint_boxes, sure_seeds

_KEY = "seeds.checkpoint"
_PUBLISHED = "one that Segment Anything publishes, such as sam_vit_b_01ec64.pth"
_MASK_SIDE = 1024  # SAM draws at a quarter of this, so a larger map would only cost memory
_RENAMED = (
    (r".*\bpositional_embedding", "prompt_encoder.pe_layer.positional_encoding_gaussian_matrix"),
    ("vision_encoder.layers", "image_encoder.blocks"),
    ("vision_encoder", "image_encoder"),
    ("projection", "proj"),
    (r"point_embed\.(\d)", r"point_embeddings.\1"),
    *(
        (f"{theirs}{layer}", f"{ours}.{place}")
        for theirs, ours, places in (
            ("neck.", "neck", "0123"),
            ("mask_embed.", "mask_downscaling", "01346"),
        )
        for layer, place in zip(
            ("conv1", "layer_norm1", "conv2", "layer_norm2", "conv3"), places, strict=False
        )
    ),
    ("upscale_conv1", "output_upscaling.0"),
    ("upscale_layer_norm", "output_upscaling.1"),
    ("upscale_conv2", "output_upscaling.3"),
    ("layer_norm", "norm"),
    (r"(head|mlps\.\d)\.layers\.0", r"\1.layers.1"),
    ("proj_in", "layers.0"),
    (r"\bproj_out", "layers.2"),
)


@MODELS.register_module()
class SamSeeds(Seeder):
    """A frozen Segment Anything model, prompted with each box.

    Args:
        checkpoint: The state dict of a ``segment_anything`` model, or its ``model.safetensors``
            from the hub, or that file's folder. Its size is read from it.
        threshold: Pixels that are at least this probable teach the later stages.
        batch_size: Boxes that are decoded at once.
        decoder_heads: The mask decoder's attention heads, which no tensor's shape tells. Every
            published model has 8.
    """

    def __init__(
        self,
        checkpoint: str | None = None,
        threshold: float = 0.8,
        batch_size: int = 8,
        decoder_heads: int = 8,
    ) -> None:
        super().__init__()
        try:
            import segment_anything  # noqa: F401
        except ImportError as error:
            raise InputError(
                f"SAM's seeds need the segment-anything package ({error}). Run `pip install "
                'segment-anything torchvision`, or install "mmseg-a2gnn[sam]".'
            ) from error
        if not checkpoint:
            raise InputError(
                f"SAM's seeds need a checkpoint: {_PUBLISHED}. Set --cfg-options {_KEY}=FILE."
            )
        if (path := checkpoints.locate(str(checkpoint))).is_dir():
            path /= "model.safetensors"
        state = checkpoints.read_weights(str(path), _KEY)
        if any(name.startswith("vision_encoder.layers.") for name in state):
            state = {_own_name(name): tensor for name, tensor in state.items()}
        try:
            self.sam = build_sam(state, decoder_heads)
            self.sam.load_state_dict(state)
        except (KeyError, ValueError, RuntimeError, AssertionError) as error:
            reason = " ".join(str(error).split())[:200]
            raise InputError(
                f"{_KEY}: {checkpoint} does not fit segment-anything's model ({reason}). Name "
                f"{_PUBLISHED}. For SAM 2, use --config box_sam2."
            ) from error
        self.sam.requires_grad_(False).eval()
        self.threshold, self.batch_size = threshold, batch_size

    def forward(self, scene: Scene) -> Seeds:
        masks = self.box_masks(scene.original, scene.original_boxes) if len(scene.boxes) else []
        # SAM knows nothing of the other boxes, so its mask of a whole may cover that of a part.
        return sure_seeds(InstanceSeeds, scene, paint_boxes(scene, masks), masks, self.threshold)

    def box_masks(self, image: np.ndarray, boxes: np.ndarray) -> list[np.ndarray]:
        """Float32 probabilities that span each box.

        Args:
            image: ``(H, W, 3)`` uint8 RGB.
            boxes: ``(N, 4)`` x0, y0, x1, y1 in ``image``.
        """
        from segment_anything import SamPredictor

        predictor = SamPredictor(self.sam)
        predictor.set_image(image)
        prompts = predictor.transform.apply_boxes(boxes, image.shape[:2]).astype(np.float32)
        predictor.original_size = capped_shape(image.shape, _MASK_SIDE)
        extent, boxes = np.array([0, 0, *image.shape[1::-1]]), whole_pixels(boxes, image.shape)
        masks: list[np.ndarray] = []
        for batch in torch.from_numpy(prompts).to(device_of(self)).split(self.batch_size):
            answers = predictor.predict_torch(
                None, None, batch, multimask_output=False, return_logits=True
            )[0]
            for logits in answers[:, 0]:
                box = boxes[len(masks)]
                shape = capped_shape((box[2:] - box[:2])[::-1], _MASK_SIDE)
                masks.append(logistic(logits_in_box(logits.cpu().numpy(), extent, box, shape)))
        return masks


def _own_name(name: str) -> str:
    """segment-anything's name for a tensor of transformers' SAM."""
    for theirs, ours in _RENAMED:
        name = re.sub(theirs, ours, name)
    return name


def build_sam(state: Mapping[str, Tensor], decoder_heads: int) -> nn.Module:
    """An untrained ``Sam`` whose tensors have the shapes of those in ``state``."""
    from segment_anything import modeling

    def rows(name: str) -> int:
        return len(state[name])

    def count(prefix: str) -> int:
        matches = (re.match(rf"{re.escape(prefix)}\.(\d+)\.", name) for name in state)
        return len({match[1] for match in matches if match})

    _, grid, _, width = state["image_encoder.pos_embed"].shape
    patch = state["image_encoder.patch_embed.proj.weight"].shape[-1]
    channels, blocks = rows("image_encoder.neck.0.weight"), "image_encoder.blocks"
    # A block has a relative position for each offset within the window that it attends to.
    windows = [(rows(f"{blocks}.{i}.attn.rel_pos_h") + 1) // 2 for i in range(count(blocks))]
    encoder = modeling.ImageEncoderViT(
        img_size=grid * patch,
        patch_size=patch,
        embed_dim=width,
        depth=len(windows),
        num_heads=width // state[f"{blocks}.0.attn.rel_pos_h"].shape[1],
        mlp_ratio=rows(f"{blocks}.0.mlp.lin1.weight") / width,
        out_chans=channels,
        norm_layer=partial(nn.LayerNorm, eps=1e-6),
        use_rel_pos=True,
        window_size=next((side for side in windows if side != grid), 0),
        global_attn_indexes=[i for i, side in enumerate(windows) if side == grid],
    )
    prompts = modeling.PromptEncoder(
        channels,
        (grid, grid),
        (grid * patch,) * 2,
        rows("prompt_encoder.mask_downscaling.3.weight"),
    )
    layers, head = "mask_decoder.transformer.layers", "mask_decoder.iou_prediction_head.layers"
    decoder = modeling.MaskDecoder(
        transformer_dim=channels,
        transformer=modeling.TwoWayTransformer(
            count(layers), channels, decoder_heads, rows(f"{layers}.0.mlp.lin1.weight")
        ),
        num_multimask_outputs=rows("mask_decoder.mask_tokens.weight") - 1,
        iou_head_depth=count(head),
        iou_head_hidden_dim=rows(f"{head}.0.weight"),
    )
    return modeling.Sam(encoder, prompts, decoder)
