"""Tiles, and the joining of what a perfect model would find in each."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mmseg_a2gnn.engine.prediction.tiles import Detection, Tiling, join_detections, join_labels
from mmseg_a2gnn.structures import Instance

SHAPES = st.tuples(st.integers(1, 200), st.integers(1, 200))
TILINGS = st.builds(Tiling, st.integers(32, 90), st.integers(8, 16))
SEEDS = st.integers(0, 1000)


def detection(region, label=1, score=0.9):
    return Detection(label, score, np.array(region.corners, float), region)


@given(SHAPES, TILINGS)
def test_tiles_cover_the_image_and_overlap(shape, tiling):
    whole = slice(0, shape[0]), slice(0, shape[1])
    for windows in tiling.windows(shape), tiling.pieces(whole):
        for axis, length in enumerate(shape):
            spans = sorted({(window[axis].start, window[axis].stop) for window in windows})
            assert (spans[0][0], spans[-1][1]) == (0, length)
            assert all(0 < stop - start <= tiling.size for start, stop in spans)
            assert all(a[1] - b[0] >= tiling.overlap for a, b in zip(spans, spans[1:]))  # noqa: B905


@given(SHAPES, TILINGS, SEEDS)
def test_two_classes_are_joined_by_their_weighted_mean(shape, tiling, seed):
    rng, total, tiles = np.random.default_rng(seed), np.zeros(shape), []
    for window in tiling.windows(shape):
        lead = rng.uniform(-1, 1, total[window].shape)
        tiles.append((window, (lead > 0).astype(np.int32), np.abs(lead)))
        total[window] += lead * np.outer(*(np.bartlett(side + 2)[1:-1] for side in lead.shape))
    clear = np.abs(total) > 1e-4
    assert np.array_equal(join_labels(tiles, shape)[clear], total[clear] > 0)


@given(TILINGS, SEEDS)
def test_objects_of_any_size_come_out_once_and_whole(tiling, seed):
    """They touch, and some are longer than a tile."""
    rng, shape = np.random.default_rng(seed), (150, 200)
    lines = [np.unique([0, side, *rng.integers(0, side // 4, 4) * 4]) for side in shape]
    objects = [
        Instance.at((slice(*rows), slice(*columns)))
        for rows in zip(lines[0], lines[0][1:], strict=False)
        for columns in zip(lines[1], lines[1][1:], strict=False)
    ]
    tiles = [
        (window, [detection(part) for o in objects if (part := Instance.of(o.crop(window))).area])
        for window in tiling.windows(shape)
    ]
    joined = join_detections(tiles, shape)
    wanted = sorted((*each.corners, each.area) for each in objects)
    assert sorted((*found.box, found.mask.area) for found in joined) == wanted


def test_a_scrap_at_a_seam_goes_but_a_lone_whole_object_stays():
    left, right = Tiling(100, 40).windows((100, 160))
    scrap, whole = (Instance.at((slice(10, 20), slice(x, x + 10))) for x in (90, 70))
    boxed = Detection(2, 0.5, np.array([50.0, 50, 60, 60]), None)
    joined = join_detections(
        [(left, [detection(scrap), detection(whole)]), (right, [boxed])], (100, 160)
    )
    assert [found.box.tolist() for found in joined] == [[70, 10, 80, 20], [110, 50, 120, 60]]
    assert join_detections([(left, []), (right, [])], (100, 160)) == []
