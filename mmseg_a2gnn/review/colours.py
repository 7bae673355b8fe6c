"""Class colours that are told apart on a photo. The masks' own palette has look-alikes."""

from __future__ import annotations

import colorsys
from collections import Counter

Colour = tuple[int, ...]
_FIRST = (
    "00d5ff ff4fd8 ffe11a 3dff6e ff7a1a 8f7bff ff3344 f5f5f5 00a88f b98a4d "
    "2d6bff a8c400 ffb8c6 b026d9 b5ffe1 c2185b 8aa3b8 1f8f2e ffd29a b9ccff"
)
_GOLDEN = 0.618034


def class_colours(count: int, uses: Counter[int]) -> list[Colour]:
    """RGB for each label below ``count``. The most used get those that differ most."""
    colours: list[Colour] = [tuple(bytes.fromhex(code)) for code in _FIRST.split()]
    for step in range(count - len(colours)):
        saturation, value = ((0.9, 0.8), (0.45, 1.0), (0.65, 0.65))[step % 3]
        rgb = colorsys.hsv_to_rgb(step * _GOLDEN % 1, saturation, value)
        colours.append(tuple(round(255 * part) for part in rgb))
    ranked = dict(zip(sorted(range(1, count), key=lambda c: -uses[c]), colours, strict=False))
    return [(0, 0, 0), *(ranked[label] for label in range(1, count))]
