"""SAM 2's prompt encoder and mask decoder. Maps are ``(H, W, C)``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .layers import MLP, attend

#: The kinds of point: a click off and on the object, a box's two corners, and padding.
OFF, ON, FIRST_CORNER, LAST_CORNER, PADDING = range(5)


class PromptEncoder(nn.Module):
    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        width, inner = config["hidden_size"], config["mask_input_channels"]
        self.shared_embedding = nn.ParameterDict(
            dict(positional_embedding=nn.Parameter(torch.zeros(2, width // 2)))
        )
        self.point_embed = nn.Embedding(PADDING, width)
        self.not_a_point_embed, self.no_mask_embed = nn.Embedding(1, width), nn.Embedding(1, width)
        self.mask_embed = nn.ModuleDict(
            dict(
                conv1=nn.Conv2d(1, inner // 4, 2, 2),
                layer_norm1=nn.LayerNorm(inner // 4, 1e-6),
                conv2=nn.Conv2d(inner // 4, inner, 2, 2),
                layer_norm2=nn.LayerNorm(inner, 1e-6),
                conv3=nn.Conv2d(inner, width, 1),
            )
        )

    def places(self, points: Tensor) -> Tensor:
        """``(..., 2)`` x and y, as shares of the image, to ``(..., C)``."""
        angles = 2 * torch.pi * (2 * points - 1) @ self.shared_embedding["positional_embedding"]
        return torch.cat([angles.sin(), angles.cos()], -1)

    def points(self, points: Tensor, kinds: Tensor) -> Tensor:
        """``(B, N, 2)`` as for ``places``, and their ``(B, N)`` kinds, to ``(B, N, C)``."""
        table = torch.cat([self.point_embed.weight, self.not_a_point_embed.weight])
        return table[kinds] + self.places(points) * (kinds != PADDING)[..., None]

    def masks(self, logits: Tensor) -> Tensor:
        """``(B, 4 h, 4 w)`` to ``(B, h, w, C)``."""
        x, layers = logits[:, None], self.mask_embed
        for step in "12":
            x = layers[f"layer_norm{step}"](layers[f"conv{step}"](x).permute(0, 2, 3, 1))
            x = F.gelu(x).permute(0, 3, 1, 2)
        return layers["conv3"](x).permute(0, 2, 3, 1)


class _Attention(nn.Module):
    def __init__(self, width: int, inner: int, heads: int) -> None:
        super().__init__()
        self.q_proj, self.k_proj, self.v_proj = (nn.Linear(width, inner) for _ in range(3))
        self.o_proj, self.heads = nn.Linear(inner, width), heads

    def forward(self, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        """A batch of 1 serves all of the others', and is projected once."""
        parts = self.q_proj(query), self.k_proj(key), self.v_proj(value)
        query, key, value = (x.expand(max(map(len, parts)), -1, -1) for x in parts)
        return self.o_proj(attend(query, key, value, self.heads))


class _TwoWayBlock(nn.Module):
    def __init__(self, width: int, inner: int, heads: int, hidden: int, is_first: bool) -> None:
        super().__init__()
        self.self_attn, self.is_first = _Attention(width, width, heads), is_first
        self.cross_attn_token_to_image = _Attention(width, inner, heads)
        self.cross_attn_image_to_token = _Attention(width, inner, heads)
        self.mlp = MLP(width, hidden, width)
        self.layer_norm1, self.layer_norm2 = nn.LayerNorm(width), nn.LayerNorm(width)
        self.layer_norm3, self.layer_norm4 = nn.LayerNorm(width), nn.LayerNorm(width)

    def forward(
        self, tokens: Tensor, image: Tensor, prompts: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        if self.is_first:
            tokens = self.self_attn(tokens, tokens, tokens)
        else:
            tokens = tokens + self.self_attn(tokens + prompts, tokens + prompts, tokens)
        tokens, placed = self.layer_norm1(tokens), image + places
        tokens = tokens + self.cross_attn_token_to_image(tokens + prompts, placed, image)
        tokens = self.layer_norm2(tokens)
        tokens = self.layer_norm3(tokens + self.mlp(tokens))
        image = image + self.cross_attn_image_to_token(placed, tokens + prompts, tokens)
        return tokens, self.layer_norm4(image)


class _TwoWayTransformer(nn.Module):
    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        width = config["hidden_size"]
        sizes = width, width // config["attention_downsample_rate"], config["num_attention_heads"]
        self.layers = nn.ModuleList(
            _TwoWayBlock(*sizes, config["mlp_dim"], is_first=not index)
            for index in range(config["num_hidden_layers"])
        )
        self.final_attn_token_to_image = _Attention(*sizes)
        self.layer_norm_final_attn = nn.LayerNorm(width)

    def forward(self, prompts: Tensor, image: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        tokens = prompts
        for layer in self.layers:
            tokens, image = layer(tokens, image, prompts, places)
        tokens = tokens + self.final_attn_token_to_image(tokens + prompts, image + places, image)
        return self.layer_norm_final_attn(tokens), image


def _double(maps: Tensor, conv: nn.ConvTranspose2d) -> Tensor:
    """A transposed convolution of size and stride 2, as one product on ``(B, h, w, C)``."""
    cells = (maps @ conv.weight.permute(0, 2, 3, 1).flatten(1)).unflatten(3, (2, 2, -1))
    return cells.transpose(2, 3).flatten(3, 4).flatten(1, 2).add_(conv.get_parameter("bias"))


class MaskDecoder(nn.Module):
    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        width, count = config["hidden_size"], config["num_multimask_outputs"] + 1
        self.obj_score_token, self.iou_token = nn.Embedding(1, width), nn.Embedding(1, width)
        self.mask_tokens = nn.Embedding(count, width)
        self.transformer = _TwoWayTransformer(config)
        self.conv_s0, self.conv_s1 = (nn.Conv2d(width, width // share, 1) for share in (8, 4))
        self.upscale_conv1 = nn.ConvTranspose2d(width, width // 4, 2, 2)
        self.upscale_layer_norm = nn.LayerNorm(width // 4, 1e-6)
        self.upscale_conv2 = nn.ConvTranspose2d(width // 4, width // 8, 2, 2)
        self.output_hypernetworks_mlps = nn.ModuleList(
            MLP(width, width, width // 8, depth=3) for _ in range(count)
        )
        hidden, depth = config["iou_head_hidden_dim"], config["iou_head_depth"]
        self.iou_prediction_head = MLP(width, hidden, count, depth=depth)

    def forward(
        self, prompts: Tensor, image: Tensor, places: Tensor, fine: Tensor, finest: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Logits ``(B, 4, 4 h, 4 w)`` and their expected IoUs ``(B, 4)``.

        The first is the single mask, and the others are three readings of an unclear prompt.

        Args:
            prompts: ``(B, N, C)``.
            image: ``(B or 1, h, w, C)``, with the mask prompts added.
            places: ``(h, w, C)``.
            fine: The map of stride 8, and ``finest`` that of stride 4.
        """
        own = torch.cat(
            [self.obj_score_token.weight, self.iou_token.weight, self.mask_tokens.weight]
        )
        prompts = torch.cat([own.expand(len(prompts), -1, -1), prompts], 1)
        tokens, maps = self.transformer(prompts, image.flatten(1, 2), places.flatten(0, 1))
        maps = _double(maps.unflatten(1, image.shape[1:3]), self.upscale_conv1).add_(fine)
        maps = _double(F.gelu(self.upscale_layer_norm(maps)), self.upscale_conv2).add_(finest)
        heads = enumerate(self.output_hypernetworks_mlps, 2)
        kernels = torch.stack([head(tokens[:, index]) for index, head in heads], 1)
        logits = (kernels @ F.gelu(maps).flatten(1, 2).transpose(1, 2)).unflatten(
            2, maps.shape[1:3]
        )
        return logits, self.iou_prediction_head(tokens[:, 1]).sigmoid()
