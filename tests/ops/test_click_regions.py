import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmseg_a2gnn.ops.click_regions import click_owners, object_sides


def test_a_strip_is_as_small_as_a_few_of_its_widths():
    owners = np.full((60, 400), -1, np.int32)
    owners[:40, :40], owners[50:52] = 0, 2
    assert object_sides(owners, 4) == pytest.approx([40, 0, 6, 0], abs=0.1)


@given(st.integers(0, 2**16), st.integers(1, 6))
def test_each_click_owns_its_pixel_and_only_pixels_of_its_class(seed, count):
    rng = np.random.default_rng(seed)
    mask = rng.integers(1, 4, (5, 6)).repeat(4, 0).repeat(4, 1)
    spots = np.unravel_index(rng.choice(mask.size, count, replace=False), mask.shape)
    owners = click_owners(mask, np.c_[mask[spots], np.transpose(spots)])
    assert owners[spots].tolist() == list(range(count))
    assert np.array_equal(mask[spots][owners[owners >= 0]], mask[owners >= 0])
