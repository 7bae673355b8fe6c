from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from mmseg_a2gnn.engine.prediction.photos import unique_ids

NAMES = st.sampled_from(["a", "A", "a__a", "a__jpg", "é", "e\u0301"])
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
    assert unique_ids(paths) == ["a__x__jpg", "a__x__png", "b__x", "y"]


def test_the_longest_stems_still_make_file_names():
    ids = unique_ids([Path(folder, "x" * 250 + ".jpg") for folder in ("/a", "/b")])
    assert len(set(ids)) == 2 and max(map(len, ids)) <= 250
