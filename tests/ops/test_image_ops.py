import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support import CAT, iou, picture

from mmseg_a2gnn.models.refiners.crf import DenseCRF
from mmseg_a2gnn.models.seeds.prior.crops import box_frame, crop_points, cut
from mmseg_a2gnn.ops.augment import random_crop
from mmseg_a2gnn.ops.geodesic import geodesic_distances
from mmseg_a2gnn.ops.image import best_class, resize
from mmseg_a2gnn.ops.upsample import guided_upsample
from mmseg_a2gnn.structures.boxes import box_window, touched_cells

spans = st.tuples(st.floats(0, 39.9), st.floats(0.01, 40)).map(lambda s: (s[0], min(sum(s), 40)))
boxes = st.tuples(spans, spans).map(lambda s: np.array(s).T.ravel())


@given(boxes)
def test_a_box_has_pixels_and_its_cells_cover_them(box):
    rows, columns = box_window(box, (40, 40))
    x0, y0, x1, y1 = touched_cells(box[None], 8, (5, 5))[0] * 8
    assert y0 <= rows.start < rows.stop <= y1 <= 40
    assert x0 <= columns.start < columns.stop <= x1 <= 40


@given(boxes, st.booleans(), st.floats(-1, 1), st.sampled_from([8, 56]))
def test_a_crop_shows_the_points_of_its_frame(box, flip, angle, size):
    ramp = np.stack(np.meshgrid(*[np.arange(40, dtype=np.float32) + 0.5] * 2), 2)
    frame = box_frame(box, flip, angle)
    points = crop_points(frame, size)
    inside = ((points > 8) & (points < 32)).all(2)
    assert np.abs(cut(ramp, frame, size) - points)[inside].max(initial=0) < 0.6


@given(arrays(np.float32, array_shapes(min_dims=3, max_dims=3), elements=st.floats(0, 1, width=32)))
def test_best_class_is_argmax(probs):
    assert np.array_equal(best_class(probs), probs.argmax(0))


def test_geodesic_distance_goes_round_a_wall():
    lab, sources = np.zeros((3, 3, 3), np.float32), np.zeros((2, 3, 3), bool)
    lab[:2, 1, 0], sources[0, 0, 0] = 100, True
    distances = geodesic_distances(lab, sources)
    assert np.isclose(distances[0, 0, 2], 2 + 2 * 2**0.5)
    assert np.isinf(distances[1]).all()


def test_the_crf_moves_a_blurred_mask_onto_the_edges():
    image, mask, _ = picture(0)
    rough = np.roll(mask == CAT, 4, 1) * np.float32(0.4) + np.float32(0.3)
    for scale in 1, 0.5:
        refined = DenseCRF(scale=scale)(image, np.stack([1 - rough, rough]))
        assert iou(refined[1] > 0.5, mask == CAT) > 0.95 > iou(rough > 0.5, mask == CAT)


def test_guesses_that_share_a_crf_do_not_affect_each_other():
    image, rng = picture(0, (24, 32))[0], np.random.default_rng(0)
    guesses = [rng.dirichlet(np.ones(3), (24, 32)).astype("f").transpose(2, 0, 1) for _ in "ab"]
    for crf in DenseCRF(1, (1, 1), (2, 5, 1)), DenseCRF(1, (1, 1), (2, 5, 1), scale=0.5):
        one, other = crf.each(image, guesses)
        assert np.array_equal([one, other], [crf(image, guess) for guess in guesses])
        assert not np.allclose(one, other, atol=0.1)


def test_guided_upsampling_beats_bilinear():
    image, mask, _ = picture(0, (384, 512))
    small = resize((mask == CAT).astype(np.float32), (32, 43))
    guided = guided_upsample(small[None], resize(image, small.shape), image)[0]
    wrong = [((p > 0.5) != (mask == CAT)).sum() for p in (guided, resize(small, mask.shape))]
    assert wrong[0] < wrong[1] / 2


@given(st.integers(0, 99), st.sampled_from([64, 112, 160]))
def test_a_random_crop_keeps_labels_on_their_pixels(seed, size):
    image, mask, _ = picture(0)
    crop, labels = random_crop(image, mask, size, np.random.default_rng(seed))
    assert crop.shape == (size, size, 3)
    assert len(np.unique(crop[labels == CAT], axis=0)) <= 1
