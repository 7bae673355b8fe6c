"""A small data set with every kind of weak label, and a checked run on it."""

import numpy as np
from support import CAT, DOG, iou, picture, read_dataset, read_mask, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling.scenes import full_marks


def make_weak_data(root):
    """Eight pictures, of which each of the first four lacks one object, with all kinds of label."""
    clicks, truths = "", []
    for index in range(8):
        image, truth, boxes = picture(index)
        if index < 4:
            half = np.s_[:, :64] if index % 2 else np.s_[:, 64:]
            image[half], truth[half] = picture(9)[0][:8, :64].repeat(12, 0), 0
        marks, shapes = np.full(truth.shape, 255, np.uint8), []
        marks[4:7], marks[-7:-4], marks[:, 63:65] = 0, 0, 0
        for label in set(truth.flat) - {0}:
            x0, y0, x1, y1 = boxes[label]
            marks[y0 + 6 : y1 - 6, (x0 + x1) // 2] = label
            clicks += f"im{index},{(x0 + x1) / 2},{(y0 + y1) / 2},{label}\n"
            name = "cat" if label == CAT else "dog"
            shapes.append(dict(label=name, points=[[x0, y0], [x1, y1]], shape_type="rectangle"))
        write(root / f"data/im{index}.png", image)
        write(root / f"data/im{index}.json", dict(shapes=shapes))
        write(root / f"scribble/im{index}.png", marks)
        write(root / f"saliency/im{index}.png", (truth > 0).astype(np.uint8) * 255)
        truths.append(truth)
    weak = dict(scribble=root / "scribble", point=write(root / "clicks.csv", clicks))
    return root, weak, np.stack(truths)


def label(data, out, recipe, options, **more):
    root, weak, truths = data
    supervision = recipe.split("_")[0]
    labeler = PseudoLabeler(recipe, cfg_options=options)
    labeler.label_dataset(root / "data", out, weak=weak.get(supervision), **more)
    masks = np.stack([read_mask(out, f"im{index}") for index in range(8)])
    assert (out / "instances.json").exists() == (
        supervision == "box" or recipe in ("point_dino", "point_sam2")
    )
    samples = read_dataset(
        root / "data", supervision=supervision, weak=weak.get(supervision)
    ).samples
    for sample, mask, truth in zip(samples, masks, truths, strict=True):
        assert set(mask.flat) <= set(truth.flat)
        if (marks := full_marks(sample)) is not None:
            assert np.array_equal(mask[marks != 255], marks[marks != 255])
    return masks, min(iou(masks == c, truths == c) for c in (CAT, DOG))
