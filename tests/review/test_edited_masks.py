"""Masks that a paint program has saved, and folders that outlive a change of precision."""

import json

import numpy as np
import pytest
from PIL import Image
from support import CAT, DOG, QUICK, QUICK_FLAGS, iou, picture, read_instances, read_mask, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.output.mask_files import pixel_digest
from mmseg_a2gnn.utils.constants import PALETTE
from mmseg_a2gnn.utils.files import digest


def with_palette(indices, colours):
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(np.asarray(colours, np.uint8).tobytes())
    return image


def shortened(mask):
    labels, indices = np.unique(mask, return_inverse=True)
    return with_palette(indices.reshape(mask.shape), PALETTE[labels])


FORMS = dict(
    im0=lambda mask: Image.fromarray(PALETTE[mask]),
    im1=lambda mask: Image.fromarray(PALETTE[mask]).convert("RGBA"),
    im2=shortened,
    im3=lambda mask: with_palette(255 - mask, PALETTE[::-1]),
    im4=lambda mask: Image.fromarray(np.dstack([mask] * 3)),
)


@pytest.mark.parametrize("edited", [True, False])
def test_masks_are_read_by_colour_and_written_back_as_indices(a2gnn, copied, edited):
    root, out = copied
    masks, saved = {}, {}
    for image, form in FORMS.items():
        masks[image] = mask = read_mask(out, image)
        if edited:
            mask[mask == DOG] = 0
        form(mask).save(path := out / f"masks/{image}.png")
        saved[image] = path.read_bytes()
    for _ in range(2):
        assert "Labelled 0 images" in a2gnn("label", root, "--out", out, *QUICK_FLAGS).err
        for image, mask in masks.items():
            assert CAT in mask
            assert np.array_equal(read_mask(out, image), mask)
            assert [p.read_bytes() for p in out.glob(f"replaced/{image}.*")] == [saved[image]]
    kept = [a["category_id"] for a in read_instances(out)["annotations"] if a["image_id"] == 3]
    assert kept == ([CAT] if edited else [CAT, DOG])


def test_a_shortened_palette_that_an_earlier_release_misread_is_mended(a2gnn, copied):
    root, out = copied
    mask, entry = read_mask(out, "im0"), out / "state/images/im0.json"
    shortened(mask).save(path := out / "masks/im0.png")
    misread = dict(file_digest=digest(path.read_bytes()), corrected=True)
    misread.update(pixel_digest=pixel_digest(read_mask(out, "im0")))
    write(entry, json.loads(entry.read_text()) | misread)
    a2gnn("label", root, "--out", out, *QUICK_FLAGS)
    assert CAT in mask
    assert np.array_equal(read_mask(out, "im0"), mask)


def test_other_colours_are_read_by_index_only_if_the_indices_fit(a2gnn, copied):
    root, out = copied
    mask = read_mask(out, "im0")
    assert CAT in mask
    with_palette(mask, [(255 - i, 1, 2) for i in range(256)]).save(out / "masks/im0.png")
    a2gnn("label", root, "--out", out, *QUICK_FLAGS)
    assert np.array_equal(read_mask(out, "im0"), mask)
    with_palette(mask == CAT, [(0, 0, 0), (65, 1, 0)]).save(out / "masks/im0.png")
    assert "#410100" in a2gnn("label", root, "--out", out, *QUICK_FLAGS, status=2).err


def test_amp_labels_nothing_again(a2gnn, copied, monkeypatch):
    root, out = copied
    assert "Labelled 0 images" in a2gnn("label", root, "--out", out, "--amp", *QUICK_FLAGS).err

    options = QUICK | dict(propagation=None)
    with monkeypatch.context() as released:  # 0.1.0 put `amp` into the keys
        released.setattr("mmseg_a2gnn.labeling.plan.AMP_MARKS", [True])
        PseudoLabeler(cfg_options=options, amp=True).label_dataset(root, out, split="val")
    written = (out / "masks/im4.png").stat().st_mtime_ns
    for amp in True, False:
        PseudoLabeler(cfg_options=options, amp=amp).label_dataset(root, out, split="val")
        assert (out / "masks/im4.png").stat().st_mtime_ns == written
    assert iou(read_mask(out, "im4") == CAT, picture(4)[1] == CAT) > 0.8
