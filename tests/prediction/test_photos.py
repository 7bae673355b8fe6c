from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from mmseg_a2gnn.prediction.photos import unique_ids

NAMES = st.sampled_from(["a", "A", "a_a", "a_jpg", "é", "e\u0301"])
PATHS = st.builds(
    "/{}/{}/{}.{}".format, NAMES, NAMES, NAMES, st.sampled_from(["jpg", "JPG", "png"])
)


@given(st.lists(PATHS.map(Path), unique=True))
def test_ids_differ_on_any_disk_and_hold_their_stems(paths):
    ids = unique_ids(paths)
    assert len({name.lower().replace("e\u0301", "é") for name in ids}) == len(paths)
    assert all(path.stem in name for path, name in zip(paths, ids, strict=True))


def test_only_a_shared_stem_grows():
    paths = [Path(name) for name in ("/a/x.jpg", "/a/x.png", "/b/x.jpg", "/b/y.jpg")]
    assert unique_ids(paths) == ["x_jpg", "x_png", "b_x", "y"]
