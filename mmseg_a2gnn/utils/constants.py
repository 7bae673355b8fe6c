"""The values of a mask, and the limits on the input."""

import numpy as np

#: The label of a pixel whose class is unknown.
IGNORE = 255
#: ``(256, 3)`` uint8, VOC's: a label's bits are dealt in turn to red, green and blue.
PALETTE = np.array(
    [
        [sum((i >> (3 * j + c) & 1) << (7 - j) for j in range(3)) for c in range(3)]
        for i in range(256)
    ],
    np.uint8,
)

# These are set well above what labelling tools export.
MAX_PIXELS = 150_000_000
MAX_SIDE = 32_000
MAX_IMAGE_BYTES = 1 << 30
MAX_ANNOTATION_BYTES = 2 << 30
MAX_NESTING = 64
MAX_BOXES = 100_000
MAX_ID_BYTES = 250  # with `.json`, the longest name that common file systems hold
MAX_CLASSES = 254
MAX_COORDINATE = 1e7
