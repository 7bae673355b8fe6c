"""The model store and `a2gnn models`, against a hub of our own."""

import hashlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save
from small_hub import no_hub, serving
from support import A2GNN, on_ranks, run, snapshot, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.labeling.fingerprints import mask_key
from mmseg_a2gnn.labeling.recipes import load_recipe, recipe_folder
from mmseg_a2gnn.labeling.registries import defaults_of
from mmseg_a2gnn.models import store
from mmseg_a2gnn.utils.errors import ModelOutOfReach

COMMIT = "ab" * 20
FILES = {"config.json": b'{"size": 1}', "model.safetensors": save({"w": np.arange(500.0)})}


@pytest.fixture
def hub(monkeypatch, tmp_path):
    """It has `our/net`, which the table pins, and `their/net`."""
    digests = tuple(hashlib.sha256(data).hexdigest() for data in FILES.values())
    monkeypatch.setattr(store, "PINNED", {"our/net": store.HubModel(COMMIT, 7e6, "MIT", digests)})
    monkeypatch.chdir(tmp_path)
    models = {name: (COMMIT, dict(FILES)) for name in ("our/net", "their/net")}
    with serving(models, monkeypatch, tmp_path) as server:
        yield server


def held(folder):
    return {name: (folder / name).read_bytes() for name in FILES}


def flip_a_bit(path):
    data = path.read_bytes()
    path.write_bytes(data[:-2] + bytes([data[-2] ^ 1]) + data[-1:])


def with_source(source):
    return load_recipe("box_fast", {"seeds.backbone": dict(type="DINOv2", source=source)})


@pytest.mark.parametrize("source", ["our/net", "their/net", "their/net@main", f"our/net@{COMMIT}"])
def test_a_model_is_fetched_once_and_pinned_in_the_recipe(hub, capsys, source):
    assert held(store.model_folder(source)) == FILES
    printed = capsys.readouterr()
    assert "Downloading" in printed.err and "100%" in printed.err and not printed.out
    hub.requests.clear()
    pinned = with_source(source)["seeds"]["backbone"]["source"]
    assert pinned == f"{source.partition('@')[0]}@{COMMIT}"
    assert store.model_folder(source) == store.model_folder(pinned)
    assert hub.requests == []


def test_all_ranks_share_one_download(hub):
    assert on_ranks(lambda _: held(store.model_folder("our/net")), 3) == [FILES] * 3
    assert hub.downloads() == list(FILES)


@pytest.mark.parametrize("source", ["our/net", "their/net"])
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_fetched_again_or_named(hub, capsys, source, name):
    flip_a_bit(file := store.model_folder(source) / name)
    hub.requests.clear()
    assert held(store.model_folder(source)) == FILES
    assert hub.downloads() == [name]
    assert f"{file} is damaged" in capsys.readouterr().err
    file.write_bytes(b"")
    hub.models.clear()
    with pytest.raises(ModelOutOfReach, match=f"damaged in {file}.*a2gnn models"):
        store.model_folder(source)


def test_a_mirror_that_serves_other_weights_is_refused(hub):
    hub.models["our/net"][1]["model.safetensors"] = save({"w": np.zeros(500)})
    with pytest.raises(ModelOutOfReach, match="model.safetensors came damaged"):
        store.model_folder("our/net")


@pytest.mark.parametrize("silent", [False, True], ids=["refused", "no answer"])
@pytest.mark.parametrize("source", ["facebook/dinov2-small", "their/net"])
def test_a_hub_out_of_reach_is_asked_once(monkeypatch, tmp_path, silent, source):
    monkeypatch.setattr(store, "PATIENCE", 0.2)
    monkeypatch.setattr("huggingface_hub.hf_hub_download", pytest.fail)  # it retries for minutes
    with no_hub(monkeypatch, tmp_path, silent), pytest.raises(ModelOutOfReach) as raised:
        store.model_folder(source)
    assert source in str(raised.value) and "`a2gnn models" in str(raised.value)


def test_a_cache_that_cannot_be_written_is_passed_over(hub, tmp_path):
    folder = store.model_folder("our/net")
    shutil.rmtree("hub/.locks")
    write(tmp_path / "hub/.locks", "")  # permissions do not stop root
    assert store.model_folder("our/net") == folder
    assert store.model_folder("their/net").is_relative_to(tmp_path / "cache")
    shutil.rmtree("cache")
    write(tmp_path / "cache", "")
    with pytest.raises(ModelOutOfReach, match="hub cannot be written.*HF_HOME"):
        store.model_folder("their/net")


def test_a_downloaded_folder_serves_a_machine_with_no_network(hub, a2gnn, monkeypatch, tmp_path):
    row = a2gnn("models").out.splitlines()[1].split()
    assert row == ["our/net", COMMIT[:8], "7", "MB", "MIT", "not", "downloaded"]
    assert hub.requests == []
    a2gnn("models", "--download", "--to", "stick")
    a2gnn("models", "their/net", "--download", "--to", "stick")
    moved = Path("stick").rename(tmp_path / "moved")
    shutil.rmtree("hub")
    before = snapshot(moved)
    with monkeypatch.context() as patch, no_hub(patch, tmp_path):
        assert "a2gnn models" in a2gnn("models", "--download", status=2).err
        patch.setenv("A2GNN_MODELS", "moved")
        assert held(store.model_folder("their/net")) == held(store.model_folder("our/net")) == FILES
        assert str(moved) in a2gnn("models").out
        assert snapshot(moved) == before
        flip_a_bit(file := store.model_folder("our/net") / "model.safetensors")
        assert f"{file} is damaged" in a2gnn("models").out
    a2gnn("models", "--download", "--to", moved)
    assert held(file.parent) == FILES


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["our/net"], "Add --download"),
        (["our/nett", "--download"], "404"),
        (["net", "--download"], "not a hub model's"),
        (["--to", "file"], "is a file"),
    ],
)
def test_bad_arguments(hub, a2gnn, arguments, words):
    write(Path("file"), "")
    assert words in a2gnn("models", *arguments, status=2).err


def test_a_folder_of_ones_own_is_checked_and_fingerprinted(hub, tmp_path):
    for name, data in FILES.items():
        write(tmp_path / "my/net" / name, data)
    recipe = with_source("my/net")
    assert store.model_folder(recipe["seeds"]["backbone"]["source"]) == tmp_path / "my/net"
    keys = {mask_key(recipe, {})}
    for name in FILES:
        flip_a_bit(tmp_path / "my/net" / name)
        keys.add(mask_key(recipe, {}))
    assert len(keys) == 3 and hub.requests == []
    write(tmp_path / "my/net/model.safetensors", FILES["model.safetensors"][:-1])
    for source, words in [
        ("my/net", "model.safetensors is damaged"),
        ("my", "config.json is missing"),
        ("./nowhere", "not a folder"),
        (None, "Name a folder"),
    ]:
        with pytest.raises(InputError, match=words):
            store.model_folder(source)


def test_the_table_has_the_recipes_models_as_the_hub_has_them():
    for path in recipe_folder().glob("[!_]*.py"):
        for _, source in store.models_in(load_recipe(path.stem)):
            name, revision = source.split("@")
            assert store.PINNED[name].revision == revision
    for name, model in store.PINNED.items():
        assert (store.model_folder(name) / "model.safetensors").stat().st_size == model.size


@pytest.mark.parametrize("kind", store.PARTS)
def test_a_default_source_is_pinned_too(kind):
    recipe = load_recipe("box_fast", {"seeds.backbone": dict(type=kind)})
    assert recipe["seeds"]["backbone"]["source"] == store.pin(defaults_of(kind)["source"])


def test_the_list_needs_no_torch():
    done = run(sys.executable, "-X", "importtime", *A2GNN[1:], "models")
    assert "facebook/dinov2-small" in done.stdout and "| torch" not in done.stderr
