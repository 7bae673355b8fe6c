"""Backbones whose weights come from the Hugging Face hub. timm builds the networks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from ...ops.quick_linear import use_quick_linears
from ...utils.errors import InputError
from ..hub_weights import fill, read_model
from .contract import Backbone, InitCfg, apply_init_cfg

#: From transformers' names for DINOv2's tensors to timm's.
_RENAMED = {
    "embeddings.patch_embeddings.projection": "patch_embed.proj",
    "embeddings.position_embeddings": "pos_embed",
    "embeddings.": "",
    "encoder.layer": "blocks",
    "attention.output.dense": "attn.proj",
    "attention.attention": "attn",
    "layer_scale": "ls",
    "lambda1": "gamma",
    "layernorm": "norm",
}


class HubBackbone(Backbone):
    """It brings its own weights. Its norms keep their statistics, even while it trains."""

    brings_weights = True

    def train(self, mode: bool = True) -> Any:
        return super().train(False)


@MODELS.register_module()
class DINOv2(HubBackbone):
    """Maps ImageNet-normalised RGB ``(B, 3, H, W)`` to maps of patches that span the image.

    Args:
        source: A model of the hub in transformers' form, as ``ID`` or ``ID@REVISION``, or a folder.
        out_indices: The blocks whose normalised patches are returned. -1 is the last.
        patch_stride: Pixels of the input to a patch, at the least. The input is resized to suit.
        max_patches: A large input gets wider patches, so that it has about this many.
        quick: Its matrix products are in int8 on a CPU, and in float16 on other devices.
    """

    def __init__(
        self,
        source: str = "facebook/dinov2-small",
        out_indices: Sequence[int] = (-1,),
        patch_stride: float = 16,
        max_patches: int | None = None,
        quick: bool = False,
        init_cfg: InitCfg = None,
    ) -> None:
        from timm.models.vision_transformer import VisionTransformer

        super().__init__()
        folder, config, given = read_model(source, "layerscale_value")
        if config["model_type"] != "dinov2" or config.get("use_swiglu_ffn"):
            raise InputError(f"{source} is no plain DINOv2. Name its small, base or large size.")
        self.out_indices = [index % config["num_hidden_layers"] for index in out_indices]
        self.patch_size, self.patch_stride = config["patch_size"], patch_stride
        self.max_patches = max_patches
        with torch.device("meta"):  # random weights would take longer than loading does
            self.network = VisionTransformer(
                config["image_size"],
                self.patch_size,
                num_classes=0,
                embed_dim=config["hidden_size"],
                depth=max(self.out_indices) + 1,
                num_heads=config["num_attention_heads"],
                mlp_ratio=config["mlp_ratio"],
                init_values=1.0,
            )
        tensors = {}
        for name, tensor in given.items():
            for theirs, ours in _RENAMED.items():
                name = name.replace(theirs, ours)
            tensors[name] = tensor
        for name in [name for name in tensors if ".query." in name]:
            parts = [tensors[name.replace("query", part)] for part in ("query", "key", "value")]
            tensors[name.replace("query", "qkv")] = torch.cat(parts)
        fill(self.network.to_empty(device="cpu"), tensors, folder)
        if quick:
            use_quick_linears(self.network)
        apply_init_cfg(self.eval(), init_cfg)

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        network: Any = self.network
        area = x.shape[2] * x.shape[3]
        stride = max(self.patch_stride, math.sqrt(area / (self.max_patches or math.inf)))
        grid = [max(1, round(side / stride)) for side in x.shape[2:]]
        size = [count * self.patch_size for count in grid]
        x = F.interpolate(x, size, mode="bilinear", antialias=stride > 1.5 * self.patch_size)
        places = network.pos_embed[:, 1:].unflatten(1, network.patch_embed.grid_size)
        places = F.interpolate(places.permute(0, 3, 1, 2), grid, mode="bicubic")
        tokens = (network.patch_embed.proj(x) + places).flatten(2).transpose(1, 2)
        first = (network.cls_token + network.pos_embed[:, :1]).expand(len(x), -1, -1)
        tokens, maps = torch.cat([first, tokens], 1), {}
        for index, block in enumerate(network.blocks):
            tokens = block(tokens)
            if index in self.out_indices:
                maps[index] = network.norm(tokens[:, 1:]).unflatten(1, grid).permute(0, 3, 1, 2)
        return tuple(maps[index] for index in self.out_indices)


@MODELS.register_module()
class TimmCNN(HubBackbone):
    """Maps ImageNet-normalised RGB ``(B, 3, H, W)`` to a tuple of feature maps.

    Args:
        source: One of timm's CNNs on the hub, as ``ID`` or ``ID@REVISION``, or a folder.
        out_indices: Which maps to return. 0 to 3 have strides 4, 8, 16 and 32.
        output_stride: Later strides are replaced by dilation.
        centred: Strided convolutions sample odd and even cells in turn, so that each window lies
            round its cell. ``box_dino``'s prior was trained so. It has not been shown to help, as
            trained weights make up for the usual shift. Sides must be multiples of 32.
    """

    def __init__(
        self,
        source: str = "timm/resnet18.a1_in1k",
        out_indices: Sequence[int] = (0, 1, 2, 3),
        output_stride: int = 32,
        centred: bool = True,
        init_cfg: InitCfg = None,
    ) -> None:
        import timm

        super().__init__()
        folder, config, tensors = read_model(source, "architecture")
        wanted = [index + 1 for index in out_indices]  # timm's first map has stride 2
        self.network = timm.create_model(
            config["architecture"],
            features_only=True,
            out_indices=wanted,
            output_stride=output_stride,
        ).eval()
        fill(self.network, tensors, folder)
        self._simplify(centred)
        apply_init_cfg(self.eval(), init_cfg)

    def _simplify(self, centred: bool) -> None:
        """Fold each plain batch norm into its convolution. A trial run tells which they are."""
        calls: list[tuple[str, nn.Module, Tensor, Tensor]] = []
        hooks = [
            module.register_forward_hook(lambda m, x, y, n=name: calls.append((n, m, x[0], y)))
            for name, module in self.network.named_modules()
            if type(module) in (nn.Conv2d, nn.BatchNorm2d)
        ]
        with torch.no_grad():
            self.network(torch.zeros(1, 3, 64, 64))
        for hook in hooks:
            hook.remove()

        def put(name: str, module: nn.Module) -> None:
            parent, _, leaf = name.rpartition(".")
            setattr(self.network.get_submodule(parent), leaf, module)

        for (name, conv, x, y), (after, norm, z, _) in zip(calls, calls[1:], strict=False):
            if not isinstance(conv, nn.Conv2d):
                continue
            if isinstance(norm, nn.BatchNorm2d) and z is y:
                put(name, conv := fuse_conv_bn_eval(conv, norm))
                put(after, nn.Identity())
            if centred and conv.stride[0] == 2 and 64 // x.shape[2] in (1, 4, 16):
                # Sampling odd and even cells in turn makes the shifts cancel.
                padding, conv.padding = int(conv.padding[0]), (0, 0)
                put(name, nn.Sequential(nn.ZeroPad2d((padding - 1, padding) * 2), conv))

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.network(x))


@MODELS.register_module()
class TwoBackbones(HubBackbone):
    """The maps of ``fine``, which knows edges and textures, and then those of ``coarse``.

    Args:
        fine: The config of a backbone that brings its own weights, such as ``TimmCNN``.
        coarse: That of another, such as ``DINOv2``.
    """

    def __init__(
        self, fine: dict[str, Any], coarse: dict[str, Any], init_cfg: InitCfg = None
    ) -> None:
        super().__init__()
        self.fine, self.coarse = MODELS.build(fine), MODELS.build(coarse)
        apply_init_cfg(self, init_cfg)

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        return *self.fine(x), *self.coarse(x)
