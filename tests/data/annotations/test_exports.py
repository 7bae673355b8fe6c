"""One data set, as every tool saves it: in any layout, letter case, encoding and state."""

import csv
import io
import random
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import inspect_dataset, read_dataset, write
from tool_formats import (
    CLASSES,
    FORMATS,
    JSONS,
    PER_IMAGE,
    TABLES,
    Photo,
    dota,
    export,
    image_bytes,
    keras,
    kitti,
    label_studio_csv,
    labelme,
    via2_csv,
    via3_csv,
    yolo,
)

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data import text


def boxes_by_image(dataset):
    return {
        sample.path: [(dataset.classes[b.label], *b.bbox) for b in sample.boxes]
        for sample in dataset.samples
    }


@pytest.mark.parametrize("writer", FORMATS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_every_format_gives_the_same_boxes(tmp_path_factory, writer, seed):
    root = tmp_path_factory.mktemp("export") / "data"
    expected, files = export(root, writer, random.Random(seed))
    dataset = inspect_dataset(root)
    assert [p for p in dataset.problems if p.kind != "duplicate id"] == []
    assert boxes_by_image(dataset) == expected
    assert len({s.id.casefold() for s in dataset.samples}) == len(expected)
    assert len({s.file_name for s in dataset.samples}) == len(expected)
    assert all(s.path.stem in s.id for s in dataset.samples)
    counts = dataset.stats.counts
    assert counts["shapes"] == {"used": sum(map(len, expected.values()))}
    assert counts["images"] == {"used": len(expected)}
    assert counts["annotation files"] == {"used": len(files) + (writer in (yolo, keras))}


@pytest.mark.parametrize("writer", FORMATS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_a_lost_or_damaged_file_is_named(tmp_path_factory, writer, seed):
    root, rng = tmp_path_factory.mktemp("export") / "data", random.Random(seed)
    expected, files = export(root, writer, rng)
    victim, how = rng.choice([*expected, *files]), rng.choice(["removed", "cut", "overwritten"])
    if how == "removed":
        victim.unlink()
    elif how == "cut" and victim.suffix.lower() not in (".txt", ".csv"):
        victim.write_bytes(victim.read_bytes()[: victim.stat().st_size // 2])
    else:
        victim.write_bytes(b"\x89 not what it was \xff" + rng.randbytes(9).hex().encode())
    try:
        dataset = inspect_dataset(root)
        said, read = "\n".join(map(str, dataset.problems)), boxes_by_image(dataset)
    except InputError as error:
        said, read = str(error), {}
    if how != "removed":
        assert str(victim) in said
    elif victim in expected or (writer in PER_IMAGE):
        assert victim.stem.casefold() in said.casefold()
    else:  # nothing knows its name any more, but its images are left over
        assert "no labels" in said or "in no annotation file" in said
    assert all(boxes in ([], expected[path]) for path, boxes in read.items())


def one_file(root, writer):
    photo = Photo("a.jpg", [(CLASSES[1], 5, 4, 20, 30), (CLASSES[0], 1, 2, 3, 4)])
    suffix, content = writer(photo if writer in PER_IMAGE else [photo])
    write(root / "classes.txt", "\n".join(CLASSES))
    image = write(root / "a.jpg", image_bytes(".jpg"))
    return write(root / f"a{suffix}", content), {image: photo.boxes}


@pytest.mark.parametrize("writer", FORMATS)
def test_encodings(tmp_path, writer):
    path, expected = one_file(tmp_path, writer)
    content = path.read_text("utf-8").replace("\n", "\r\n")
    for encoding in "utf-8-sig", "utf-16", "utf-16-be", "cp1252":
        path.write_bytes(content.encode(encoding))
        assert boxes_by_image(read_dataset(tmp_path, encoding="cp1252")) == expected
    if writer not in (yolo, keras):  # their files have only numbers
        with pytest.raises(InputError, match=f"{path.name}: .*--encoding"):
            read_dataset(tmp_path)


@pytest.mark.parametrize("writer", TABLES)
@pytest.mark.parametrize("separator", ";\t|")
def test_tables_as_spreadsheets_save_them(tmp_path, writer, separator):
    path, expected = one_file(tmp_path, writer)
    *remarks, header, first = path.read_text("utf-8").splitlines()[: 2 + (writer is via3_csv)]
    rest = path.read_text("utf-8").splitlines()[len(remarks) + 2 :]
    header, first, *rest = csv.reader([header.upper(), first, *rest])
    stream, empty = io.StringIO(), [""] * len(header)
    rows = [["Boxes, May"], empty, header, first, [], empty, *rest, empty]
    csv.writer(stream, delimiter=separator).writerows(rows)
    write(path, "\n".join([*remarks, stream.getvalue()]))
    assert boxes_by_image(read_dataset(tmp_path)) == expected


@pytest.mark.parametrize("writer", [kitti, dota, yolo])
@pytest.mark.parametrize("separator", [",", ";", "\t", "  ", ", "])
def test_lines_with_other_separators_and_a_title(tmp_path, writer, separator):
    path, expected = one_file(tmp_path, writer)
    lines = path.read_text("utf-8").replace(" ", separator).splitlines()
    write(path, "\n\n".join(["Objects of May 2024"] * (writer is not yolo) + lines))
    assert boxes_by_image(read_dataset(tmp_path)) == expected


@pytest.mark.parametrize("writer", FORMATS)
def test_limits(tmp_path, writer, monkeypatch):
    path, _ = one_file(tmp_path, writer)
    content, deep = path.read_text("utf-8"), "[" * 65 + "]" * 65
    if writer in (*JSONS, labelme, label_studio_csv, via2_csv):
        key = '""deep""' if writer in TABLES else '"deep"'
        write(path, content.replace('{"', f'{{{key}: {deep}, "', 1))
        with pytest.raises(InputError, match=f"{path.name}: .*nested more than 64"):
            read_dataset(tmp_path)
    monkeypatch.setattr(text, "MAX_ANNOTATION_BYTES", 20)
    with pytest.raises(InputError, match=f"{path.name}: is larger than"):
        read_dataset(tmp_path)


@pytest.mark.parametrize("writer", FORMATS)
def test_no_value_makes_a_reader_crash(tmp_path, writer):
    path, _ = one_file(tmp_path, writer)
    content, rng = path.read_text("utf-8"), random.Random(0)
    words = list(re.finditer(r'"[^"]*"|\[[^\[\]]*\]|\{[^{}]*\}|[\w.]+', content))
    odd = ["", "null", "NaN", "-1", "1e99", "[]", "{}", "[[]]", "true", '""', '".."', '"/"', "[1]"]
    for _ in range(100):
        word = rng.choice(words)
        write(path, content[: word.start()] + rng.choice(odd) + content[word.end() :])
        try:
            dataset = inspect_dataset(path)
        except InputError:
            continue
        assert dataset.samples or any(p.severity == "error" for p in dataset.problems)
