"""Images of every kind give the right pixels, and say how they were made."""

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image
from support import read_dataset, voc_xml, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.images.reading import read_image

RAMP = np.tile(np.linspace(0, 255, 128).round(), (96, 1))
RGB = np.dstack([RAMP, RAMP[:, ::-1], np.full_like(RAMP, 60)]).astype(np.uint8)
EIGHT = np.dstack([RGB, *[RAMP] * 5])


def read(path):
    """The sample, its pixels, and what is said of it."""
    dataset = read_dataset(write(path.with_name("a.xml"), voc_xml([("keg", 11, 21, 40, 60)])))
    (sample,) = dataset.samples
    assert sample.path == path and sample.boxes[0].bbox == (10, 20, 30, 40)
    return sample, read_image(path).astype(int), " ".join(p.message for p in dataset.problems)


@pytest.mark.parametrize("suffix", ["avif", "gif", "jp2", "tga", "pcx", "sgi", "tif", "bmp", "im"])
def test_whatever_pillow_opens(tmp_path, suffix):
    if f".{suffix}" not in Image.registered_extensions():
        pytest.skip(f"this Pillow has no {suffix}")
    Image.fromarray(RGB).save(path := tmp_path / f"a.{suffix}")
    sample, pixels, said = read(path)
    assert np.abs(pixels - RGB).mean() < 3
    stock = cv2.imread(str(path))
    assert sample.unusual == (stock is None) == ("stock training loader" in said)
    assert stock is None or np.array_equal(stock[..., ::-1], pixels)


@pytest.mark.parametrize(
    "values, options, words",
    [
        (RGB.astype("f4") / 255, dict(photometric="rgb"), "float32 values from 0 to 1 are"),
        (RGB.astype("f8") - 55, dict(photometric="rgb"), "from -55 to 200"),
        (RGB.astype("i2") * 4, dict(photometric="rgb", compression="zlib"), "from 0 to 1020"),
        (EIGHT.astype("u2") * 8, dict(planarconfig="contig"), "Of its 8 bands, 1, 2 and 3"),
        (EIGHT.astype("u1"), dict(planarconfig="contig"), "not scaled"),
        (EIGHT.astype("u2").transpose(2, 0, 1), dict(planarconfig="separate"), "8 bands"),
        (EIGHT.astype("f4"), dict(), "8 bands"),
    ],
)
def test_deep_and_many_band_tiffs(tmp_path, values, options, words):
    tifffile.imwrite(tmp_path / "a.tif", values, **dict(photometric="minisblack") | options)
    sample, pixels, said = read(tmp_path / "a.tif")
    assert np.abs(pixels - RGB).max() <= 1
    assert sample.unusual and words in said and "stock training loader" in said


def test_gaps_in_a_map_do_not_set_its_scale(tmp_path):
    values = RAMP.astype("f4")
    values[0, :4] = np.nan, np.inf, -9999, np.finfo("f4").min
    tifffile.imwrite(tmp_path / "a.tif", values)
    assert np.array_equal(read(tmp_path / "a.tif")[1][1:, :, 0], RAMP[1:])


def test_a_stack_says_that_one_page_is_used(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.stack([RAMP, 0 * RAMP]).astype("u1"))
    sample, pixels, said = read(tmp_path / "a.tif")
    assert np.array_equal(pixels[..., 0], RAMP) and "first of its 2 pages" in said
    assert not sample.unusual


@pytest.mark.parametrize("values", [RGB, EIGHT.astype("f4")])
def test_a_tiff_that_is_cut_short(tmp_path, values):
    tifffile.imwrite(path := tmp_path / "a.tif", values, planarconfig="contig")
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="a.tif: cannot be decoded"):
        read(path)


@pytest.mark.parametrize("orientation", [3, 6])
def test_an_orientation_in_xmp_alone_turns_nothing(tmp_path, orientation):
    xmp = b'http://ns.adobe.com/xap/1.0/\0<rdf:Description tiff:Orientation="%d"/>' % orientation
    data = write(path := tmp_path / "a.jpg", RGB).read_bytes()
    path.write_bytes(data[:2] + b"\xff\xe1" + (len(xmp) + 2).to_bytes(2, "big") + xmp + data[2:])
    _, pixels, said = read(path)
    assert np.abs(pixels - RGB).mean() < 3 and not said
