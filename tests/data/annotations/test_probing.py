"""Images are read again whenever they may have changed, and only then."""

import hashlib
import os
from functools import partial
from unittest import mock

import pytest
import torch
from support import inspect_dataset, make_voc, on_ranks, picture, read_dataset, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.images import probing
from mmseg_a2gnn.utils.dist import join_team


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return make_voc(tmp_path / "voc", 3, 0)


def decoded(root, read=read_dataset):
    """The images that a reading opens. Whichever those are, each digest must be its file's."""
    with mock.patch.object(probing, "probe_image", wraps=probing.probe_image) as probe:
        samples = read(root).samples
    assert [(s.width, s.height) for s in samples] == [(128, 96)] * 3
    for sample in samples:
        assert sample.digest == hashlib.sha256(sample.path.read_bytes()).hexdigest()[:32]
    return sorted(call.args[0].stem for call in probe.call_args_list)


def test_unchanged_images_are_skipped_but_check_reads_all(root):
    assert decoded(root) == ["im0", "im1", "im2"]
    assert decoded(root) == []
    assert decoded(root, inspect_dataset) == ["im0", "im1", "im2"]


@pytest.mark.parametrize("how", ["in place", "renamed", "linked"])
def test_a_change_that_keeps_the_size_and_the_date_is_seen(root, how):
    path, other = root / "JPEGImages/im1.jpg", write(root / "other.jpg", picture(9)[0])
    for file in path, other:
        file.write_bytes(file.read_bytes().ljust(20_000, b"\0"))
        os.utime(file, (1e9, 1e9))
    decoded(root)
    if how == "in place":
        path.write_bytes(other.read_bytes())
        os.utime(path, (1e9, 1e9))
    elif how == "renamed":
        other.replace(path)
    else:
        path.unlink()
        path.symlink_to(other)
    assert decoded(root) == ["im1"]
    assert decoded(root) == []


def test_an_image_that_breaks_later_is_refused_each_time(root):
    decoded(root)
    write(root / "JPEGImages/im1.jpg", "not a photo")
    for _ in range(2):
        with pytest.raises(InputError, match="im1.jpg"):
            read_dataset(root)


@pytest.mark.parametrize("content", ["", "null", "[1, 2]", '{"a": 1}'])
def test_a_damaged_or_unwritable_cache_only_costs_time(root, monkeypatch, content):
    decoded(root)
    (cache,) = root.parent.glob("cache/**/*.json")
    write(cache, content)
    assert len(decoded(root)) == 3
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))  # a file, so nothing can be made in it
    assert len(decoded(root)) == 3


def test_ranks_share_the_images_and_what_rank_0_remembers(root):
    def twice(rank):
        os.environ["XDG_CACHE_HOME"] += str(rank)
        with join_team(torch.device("cpu")) as team:
            return [decoded(root, partial(read_dataset, team=team)) for _ in range(2)]

    assert on_ranks(twice) == [[["im0", "im2"], []], [["im1"], []]]


@pytest.mark.parametrize("count, words", [(3, "im1.jpg"), (2, "other images (2) than rank 0 (3)")])
def test_what_one_rank_finds_wrong_stops_all(root, count, words):
    copy = make_voc(root.with_name("copy"), count, 0)
    write(copy / "JPEGImages/im1.jpg", "not a photo")

    def read(rank):
        with join_team(torch.device("cpu")) as team:
            read_dataset([root, copy][rank], team=team)

    for error in on_ranks(read):
        assert isinstance(error, InputError) and words in str(error)
