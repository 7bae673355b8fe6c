"""`label_image` and the converter, called as other people's programs call them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from mmengine.registry import TASK_UTILS
from skimage.data import chelsea
from support import CAT, DOG, iou, picture, write

from mmseg_a2gnn import InputError, PseudoLabeler

PHOTO, BOX = chelsea()[::3, ::3], [[20, 10, 120, 90]]


def test_torchs_modes_threads_and_random_state_change_nothing(labeler):
    wanted, state = labeler.label_image(PHOTO, BOX).mask, torch.get_rng_state()
    assert 3000 < wanted.sum() < 7900
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
        assert np.array_equal(labeler.label_image(PHOTO, BOX).mask, wanted)
    with ThreadPoolExecutor(2) as pool:
        for label in pool.map(lambda _: labeler.label_image(PHOTO, BOX), range(6)):
            assert np.array_equal(label.mask, wanted)
    assert torch.equal(torch.get_rng_state(), state)


def test_deep_and_grey_arrays_and_tensors_are_read(labeler):
    image, truth, boxes = picture(0)
    for form in image.astype(np.uint16) + 9000, image[..., 0], torch.tensor(image / 255):
        mask = labeler.label_image(form, torch.tensor(boxes[CAT]), 5).mask
        assert iou(mask == 5, truth == CAT) > 0.9


def test_a_file_is_labelled_by_class_names(labeler, labelled, tmp_path):
    image, truth, boxes = picture(0)
    path, both = write(tmp_path / "a.png", image), [boxes[DOG], boxes[CAT]]
    result = labeler.label_image(str(path), both, ["dog", "cat"])
    assert result.classes == ["background", "cat", "dog"]
    assert iou(result.mask == 1, truth == CAT) > 0.9
    assert labeler.label_image(path, both, "Dog", classes=["ant", "bee", "dog"]).mask.max() == 3
    taught = PseudoLabeler.from_output(labelled[1])
    assert iou(taught.label_image(path, both, ["dog", "cat"]).mask == DOG, truth == DOG) > 0.9
    for labels in ["dog", "unicorn"], ["dog", 1]:
        with pytest.raises(InputError, match="none of"):
            taught.label_image(path, both, labels)
    with pytest.raises(InputError, match="absent.png"):
        labeler.label_image(tmp_path / "absent.png", both)


def test_the_converter_refuses_labels_from_0():
    _, truth, boxes = picture(0)
    convert = TASK_UTILS.build(dict(type="CocoInstanceConverter"))
    assert convert(truth, [boxes[CAT]], [CAT])[0]["area"] == (truth == CAT).sum()
    with pytest.raises(InputError, match="add 1"):
        convert(truth // CAT, [boxes[CAT]], [0])
