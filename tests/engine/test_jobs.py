"""How jobs keep their labels, and share a folder of them."""

import shutil
import socket
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from hook_setups import (
    FILES,
    SIZE,
    assert_arrives,
    det,
    hook,
    items,
    mask_of,
    runner_for,
    seg,
    truth,
)
from mmengine.config import Config
from PIL import Image
from small_hub import no_hub
from support import on_ranks, quick_recipes, read_mask, snapshot, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.output.mask_files import png_bytes


@pytest.mark.parametrize("kind", [seg, det])
def test_no_other_job_command_or_editor_changes_a_jobs_labels(here, a2gnn, kind):
    first = runner_for(kind(), hooks=[hook(split="ab.txt")]).train_dataloader.dataset
    began = [mask_of(sample) for _, sample in items(first)]
    second = runner_for(kind(), hooks=[hook(split="cd.txt", seed=1)]).train_dataloader.dataset
    assert len(list(here.glob("out/masks/*"))) == 4

    with open("out/masks/c.png", "r+b") as stream:  # in place, as a hard link would show
        stream.write(png_bytes(np.zeros(SIZE, np.uint8)))
    options = ["--cfg-options", "propagation=None", "--split", "cd.txt", "--images", "images"]
    a2gnn("label", "boxes.json", "--out", "out", *options)
    assert not (here / "out/masks/a.png").exists()
    assert not read_mask(here / "out", "c").any()
    assert np.array_equal([mask_of(sample) for _, sample in items(first)], began)
    assert_arrives(items(first), FILES[:2])
    assert_arrives(items(second), FILES[2:])


def test_a_resumed_job_keeps_its_labels_and_a_new_one_takes_corrections(here, capsys):
    (here / "labelled").rename("out")
    saving = dict(default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)))
    runner_for(seg(), **saving).train()
    write(here / "out/masks/a.png", np.full((*SIZE, 3), (0, 128, 0), np.uint8))  # all dog, as RGB
    (here / "work").rename("moved")
    again = dict(resume=True, load_from="moved/epoch_1.pth")
    again.update(train_cfg=dict(by_epoch=True, max_epochs=2))
    assert_arrives(runner_for(seg(), **again).train().seen)
    assert (mask_of(runner_for(seg()).train().seen[0][1]) == 2).all()

    shutil.rmtree("moved/a2gnn_labels")
    assert runner_for(seg(), **again).train_loop
    assert "no longer in" in capsys.readouterr().out


def test_a_resumed_job_keeps_its_labels_and_a_new_one_takes_given_masks(here):
    (here / "labelled").rename("out")
    saving = dict(default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)))
    runner_for(seg(), **saving).train()
    drawn = truth("a.jpg").astype(np.uint8)
    drawn[:2] = 255
    write(here / "few/a.png", png_bytes(drawn))
    taught = dict(hooks=[hook(masks="few")])
    assert np.array_equal(mask_of(runner_for(seg(), **taught).train().seen[0][1]), drawn)
    again = dict(resume=True, train_cfg=dict(by_epoch=True, max_epochs=2), **taught)
    seen = runner_for(seg(), load_from="work/epoch_1.pth", **again).train().seen
    assert_arrives(seen)
    assert 255 not in mask_of(seen[0][1])


def test_a_read_only_folder_is_used_as_it_is(here, monkeypatch):
    (here / "labelled").rename("out")
    with Image.open("out/masks/a.png") as mask:
        mask.convert("RGB").save("out/masks/a.png")
    before = snapshot(here / "out")
    monkeypatch.setattr("os.access", lambda path, _: Path(path).name != "out")  # root may write
    assert_arrives(runner_for(seg()).train().seen)
    assert snapshot(here / "out") == before


def test_each_rank_gets_every_mask_though_its_work_dir_is_its_own(here):
    def job(rank):
        assert_arrives(items(runner_for(seg(), work_dir=f"node{rank}").train_dataloader.dataset))

    assert on_ranks(job) == [None, None]


def test_several_ranks_refuse_to_resume_from_a_url(here):
    def job(rank):
        runner_for(seg(), resume=True, load_from=f"http://127.0.0.1:{port}/epoch_1.pth").train()

    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        assert all("Download the file" in str(error) for error in on_ranks(job))


def test_one_process_resumes_from_a_url(here, monkeypatch):
    (here / "labelled").rename("out")
    monkeypatch.setenv("TORCH_HOME", str(here / "torch"))
    saving = dict(default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)))
    runner_for(seg(), **saving).train()
    shutil.rmtree("out")
    with ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        again = dict(load_from=f"http://127.0.0.1:{server.server_port}/work/epoch_1.pth")
        again.update(resume=True, train_cfg=dict(by_epoch=True, max_epochs=2))
        seen = runner_for(seg(), **again).train().seen
        server.shutdown()
    assert len(seen) == len(FILES)
    assert not (here / "out").exists()


def test_force_labels_again_what_is_up_to_date(here, capsys):
    (here / "labelled").rename("out")
    for force, count in (False, 0), (True, 4):
        assert runner_for(seg(), hooks=[hook(force=force)]).train_loop
        assert f"Labelled {count} images" in capsys.readouterr().err


def test_a_new_folder_gets_box_dino_which_a_resumed_job_can_do_without(here, capsys, monkeypatch):
    job = dict(hooks=[hook(cfg_options=None)])
    saving = dict(default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)))
    again = dict(resume=True, train_cfg=dict(by_epoch=True, max_epochs=2))
    with quick_recipes(here):
        assert_arrives(runner_for(seg(), **job, **saving).train().seen)
    assert "Using the recipe box_dino" in capsys.readouterr().err
    with no_hub(monkeypatch, here):
        assert_arrives(runner_for(seg(), **job, **again).train().seen)
        with pytest.raises(InputError, match="`a2gnn models"):
            runner_for(seg(), **job).train()
        shutil.rmtree("out")
        assert_arrives(runner_for(seg(), **job, **again).train().seen)
    assert "box_dino cannot" not in capsys.readouterr().err


def test_a_job_with_no_network_falls_back_and_later_ones_keep_its_labels(here, capsys, monkeypatch):
    job = dict(hooks=[hook(cfg_options=None)])
    with quick_recipes(here):
        with monkeypatch.context() as patch, no_hub(patch, here):
            assert_arrives(runner_for(seg(), **job).train().seen)
        assert "warning: The recipe box_dino cannot be used" in capsys.readouterr().err
        assert runner_for(seg(), **job).train_loop
    printed = capsys.readouterr().err
    assert 'config="box_dino"' in printed and "Labelled 0 images" in printed


def test_nested_options_reach_the_recipe_and_losses_and_warnings_the_log(here):
    config = Config(dict(hooks=[hook(cfg_options={})]))
    changes = {"train.min_steps": 3, "train.epochs": 1, "class_head": False}
    config.merge_from_dict({f"hooks.0.cfg_options.graph.{k}": v for k, v in changes.items()})
    write(here / "out/state/images/stray.json", "{")  # a folder whose manifest is missing
    runner = runner_for(
        seg(),
        hooks=config.hooks,
        log_level="INFO",
        visualizer=dict(type="Visualizer", vis_backends=[dict(type="LocalVisBackend")]),
    )
    assert runner.train_loop
    log = next(Path(runner.log_dir).glob("*.log")).read_text()
    assert "Labelling (affinity CNN) [3]  loss: " in log and "manifest.json is damaged" in log
    assert "a2gnn/affinity_CNN/loss" in Path(runner.log_dir, "vis_data/scalars.json").read_text()
