"""SAM 2's image encoder: Hiera, and a feature pyramid. Maps are ``(H, W, C)``.

It takes any sides that are multiples of 32. On a CPU each block works through the map in bands
that fit the cache, which timm's Hiera cannot.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .layers import MLP, attend

_BAND = 300_000  # values of a block's input


def _pool(maps: Tensor) -> Tensor:
    """The largest of each 2x2 in ``(..., H, W, C)``."""
    rows = torch.maximum(maps[..., ::2, :, :], maps[..., 1::2, :, :])
    return torch.maximum(rows[..., ::2, :], rows[..., 1::2, :])


class _Block(nn.Module):
    """Attention within windows, or over all if ``window`` is 0. One that widens halves the map."""

    def __init__(self, width: int, out: int, heads: int, window: int, ratio: float) -> None:
        super().__init__()
        self.heads, self.window = heads, window
        self.layer_norm1, self.layer_norm2 = nn.LayerNorm(width, 1e-6), nn.LayerNorm(out, 1e-6)
        self.attn = nn.ModuleDict(dict(qkv=nn.Linear(width, 3 * out), proj=nn.Linear(out, out)))
        self.mlp = MLP(out, int(out * ratio), out, activation=F.gelu)
        self.proj = nn.Linear(width, out) if width != out else None

    def forward(self, maps: Tensor) -> Tensor:
        rows = max(1, _BAND // maps[0].numel()) if maps.device.type == "cpu" else len(maps)
        if self.window:
            bands = maps.split(-(-rows // self.window) * self.window)
            return torch.cat([self._feed_forward(self._attend(band)) for band in bands])
        return torch.cat([self._feed_forward(band) for band in self._attend(maps).split(rows)])

    def _feed_forward(self, maps: Tensor) -> Tensor:
        return maps + self.mlp(self.layer_norm2(maps))

    def _attend(self, maps: Tensor) -> Tensor:
        x = self.layer_norm1(maps)
        if self.proj:
            maps = _pool(self.proj(x)).float()
        high, wide = (self.window,) * 2 if self.window else x.shape[:2]
        if x.shape[0] % high or x.shape[1] % wide:
            x = F.pad(x, (0, 0, 0, -x.shape[1] % wide, 0, -x.shape[0] % high))
        x = x.unflatten(0, (-1, high)).unflatten(2, (-1, wide)).transpose(1, 2)
        query, key, value = self.attn["qkv"](x.flatten(0, 1)).chunk(3, -1)
        query = _pool(query) if self.proj else query
        found = attend(query.flatten(1, 2), key.flatten(1, 2), value.flatten(1, 2), self.heads)
        found = found.reshape(*x.shape[:2], *query.shape[1:]).transpose(1, 2)
        return maps + self.attn["proj"](
            found.flatten(2, 3).flatten(0, 1)[: len(maps), : maps.shape[1]]
        )


class Hiera(nn.Module):
    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        widths, windows = config["embed_dim_per_stage"], config["window_size_per_stage"]
        self.patch_embed = nn.ModuleDict(dict(projection=nn.Conv2d(3, widths[0], 7, 4, 3)))
        background = config["window_positional_embedding_background_size"]
        self.pos_embed = nn.Parameter(torch.zeros(1, widths[0], *background))
        self.pos_embed_window = nn.Parameter(torch.zeros(1, widths[0], windows[0], windows[0]))
        self.blocks, self.stage_ends = nn.ModuleList(), []
        for stage, count in enumerate(config["blocks_per_stage"]):
            heads = config["num_attention_heads_per_stage"][stage]
            for before in [max(stage - 1, 0)] + [stage] * (count - 1):
                is_global = len(self.blocks) in config["global_attention_blocks"]
                window = 0 if is_global else windows[before]
                self.blocks.append(
                    _Block(widths[before], widths[stage], heads, window, config["mlp_ratio"])
                )
            self.stage_ends.append(len(self.blocks) - 1)

    def forward(self, image: Tensor) -> list[Tensor]:
        """ImageNet-normalised ``(1, 3, H, W)`` to maps of strides 4, 8, 16 and 32."""
        x, found = self.patch_embed["projection"](image)[0].permute(1, 2, 0), []
        x = self._with_places(x.contiguous())
        for index, block in enumerate(self.blocks):
            x = block(x)
            if index in self.stage_ends:
                found.append(x)
        return found

    def _with_places(self, x: Tensor) -> Tensor:
        # Bicubic resizing is separable, and two small products are far quicker than the op.
        down, across = (
            F.interpolate(torch.eye(old, device=x.device)[None, None], (new, old), mode="bicubic")
            for old, new in zip(self.pos_embed.shape[2:], x.shape[:2], strict=True)
        )
        x += across[0, 0] @ torch.einsum("hi,cij->hjc", down[0, 0], self.pos_embed[0])
        tile = self.pos_embed_window[0].permute(1, 2, 0)
        x.unflatten(0, (-1, len(tile))).unflatten(2, (-1, len(tile))).add_(tile[:, None])
        return x


class ImageEncoder(nn.Module):
    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        self.backbone = Hiera(config["backbone_config"])
        widths, out = config["backbone_channel_list"], config["fpn_hidden_size"]
        self.neck = nn.ModuleDict(dict(convs=nn.ModuleList(nn.Conv2d(w, out, 1) for w in widths)))

    def forward(self, image: Tensor, heads: tuple[Any, Any]) -> tuple[Tensor, Tensor, Tensor]:
        """Maps of strides 4, 8 and 16. The first two pass through the 1x1 ``heads``."""
        convs: Any = self.neck["convs"]
        found = []
        for maps, conv, head in zip(
            self.backbone(image), convs[::-1], (*heads, None, None), strict=True
        ):
            weight, bias = conv.weight.flatten(1), conv.bias
            if head:  # folded into one, the wide map between the two is never made
                weight, bias = (
                    head.weight.flatten(1) @ weight,
                    head.weight.flatten(1) @ bias + head.bias,
                )
            found.append(F.linear(maps, weight, bias))
        return (
            found[0],
            found[1],
            found[2] + found[3].repeat_interleave(2, 0).repeat_interleave(2, 1),
        )
