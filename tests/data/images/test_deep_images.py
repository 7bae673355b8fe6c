"""Images that are not plain 8-bit RGB, from files and from arrays."""

import struct

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import coco_json, picture, read_dataset, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.arrays import checked_boxes, checked_image
from mmseg_a2gnn.data.images.reading import probe_image, read_image

OBJECT = picture(0)[1] > 0


def signal(ground, step, dtype, where=OBJECT):
    return (ground + step * (where + np.random.default_rng(0).normal(0, 0.03, where.shape))).astype(
        dtype
    )


def contrast(pixels, where=OBJECT):
    return np.median(pixels[where]) - np.median(pixels[~where])


@given(
    st.sampled_from(["uint16", "int16", "int32", "float32", "float64"]),
    st.integers(500, 30000),
    st.integers(60, 2000),
    st.sampled_from([np.s_[0:0], np.s_[9, 9], np.s_[:4, :4], np.s_[::9, ::9], np.s_[:, 3]]),
    st.sampled_from([0, 32767]),
)
def test_an_object_stays_in_sight_whatever_the_offset_and_the_bad_pixels(
    dtype, ground, step, bad, value
):
    values = signal(ground, step, dtype)
    values[bad] = value
    assert contrast(checked_image(values)) > 55


@pytest.mark.parametrize(
    "dtype, fill, declared",
    [("float32", -32767, True), ("uint16", 65535, True), ("float32", -3.4e38, True)]
    + [("float32", np.nan, False), ("uint16", 0, False)],
)
def test_no_data_is_left_out_and_black(tmp_path, dtype, fill, declared):
    values = signal(3000, 100, dtype)
    values[:14] = fill
    tags = [(42113, "s", 0, str(fill), True)] * declared
    tifffile.imwrite(path := tmp_path / "a.tif", values, extratags=tags)
    assert contrast(read_image(path)) > 200
    assert not read_image(path)[:14].any()


def test_a_small_bright_object_is_not_lost_as_an_outlier():
    spot = np.zeros(OBJECT.shape, bool)
    spot[40:45, 40:45] = True
    assert contrast(checked_image(signal(900, 4000, "uint16", spot)), spot) > 100


def test_the_earlier_rule_scales_from_zero_to_the_highest_value(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", values := signal(3000, 1000, "uint16"))
    assert np.abs(read_image(path, "max")[..., 0] - values / values.max() * 255).max() <= 0.51


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_a_fourth_band_leaves_the_colours_alone(tmp_path, compression):
    rgb, path = picture(0)[0], tmp_path / "a.tif"
    for band in 40, 255:
        bands = np.dstack([rgb, np.full(OBJECT.shape, band, np.uint8)])
        Image.fromarray(bands).save(path, compression=compression)
        assert np.array_equal(read_image(path), rgb)
        assert probe_image(path).unusual == (band == 40)


@pytest.mark.parametrize("orientation", [3, 6, 8])
@pytest.mark.parametrize("tool_turned", [True, False])
def test_boxes_fit_opencvs_pixels_where_it_passes_over_a_turn(tmp_path, orientation, tool_turned):
    stored = np.zeros((96, 128), np.uint8)
    stored[8:32, 16:64] = 255
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIII", 8, 1, 274, 4, 1, orientation, 0)
    Image.fromarray(stored).save(path := tmp_path / "a.jpg", exif=exif)
    shown = np.rot90(stored, {3: 2, 6: 3, 8: 1}[orientation] * tool_turned)
    boxes = coco_json([dict(bbox=cv2.boundingRect(shown.copy()))], size=shown.shape[::-1])
    exif = "applied" if tool_turned else "ignored"
    (sample,) = read_dataset(write(tmp_path / "boxes.json", boxes), exif=exif).samples
    trained_on = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
    assert (sample.height, sample.width) == trained_on.shape == read_image(path).shape[:2]
    assert tuple(sample.boxes[0].bbox) == cv2.boundingRect((trained_on > 128).astype(np.uint8))


def test_arrays_of_other_types_give_the_same_picture():
    rgb = picture(0)[0]
    for same in (
        rgb.astype(np.float32),
        rgb / 255,
        rgb * np.uint16(257),
        np.dstack([rgb, rgb[..., 0]]),
        Image.fromarray(rgb),
    ):
        assert np.array_equal(checked_image(same), rgb)
    assert np.array_equal(checked_image(rgb[..., 1]), rgb[..., [1, 1, 1]])
    with pytest.raises(InputError, match="channels last"):
        checked_image(rgb.transpose(2, 0, 1))


@pytest.mark.parametrize(
    "boxes, labels, words",
    [
        ([[0.1, 0.1, 0.9, 0.8]], None, "fractions"),
        ([[9, 9, 5, 20]], None, "no area"),
        ([[1, 2, 3]], None, "shape"),
        ([[1, 1, 9, 9]], [0], "add 1"),
        ([[1, 1, 9, 9]], [1.5], "whole numbers"),
        ([[1, 1, 9, 9]], [1, 2], "each box"),
        ([[1, 1, 9, 9]], ["cat"], "not numbers"),
    ],
)
def test_bad_boxes_are_refused(boxes, labels, words):
    with pytest.raises(InputError, match=words):
        checked_boxes(boxes, labels, (96, 128))
