"""Labelling on two nodes, as far as one machine can show it."""

import os
import subprocess
import sys
from unittest import mock

from support import (
    LOOPBACK,
    QUICK,
    QUICK_FLAGS,
    assert_masks_fit,
    free_port,
    make_voc,
    on_ranks,
    picture,
    read_instances,
)

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.data.images import probing
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.utils.errors import RankError


def test_torchrun_with_more_ranks_than_images(tmp_path):
    root, out = make_voc(tmp_path / "voc", 1, 0), tmp_path / "out"
    launch = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc_per_node=1"]
    launch += ["--master_addr=127.0.0.1", f"--master_port={free_port()}"]
    program = ["-m", "mmseg_a2gnn", "label", root, "--out", out, *QUICK_FLAGS]
    nodes = [
        subprocess.Popen(
            [*launch, f"--node_rank={rank}", *program],
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | dict(GLOO_SOCKET_IFNAME=LOOPBACK),
        )
        for rank in (0, 1)
    ]
    try:
        for node in nodes:
            printed = node.communicate(timeout=200)[1]
            assert node.returncode == 0, printed
    finally:
        for node in nodes:
            node.terminate()
    assert_masks_fit(out, [0])


def test_each_rank_checks_and_labels_its_share_with_the_same_weights(tmp_path):
    root, out = make_voc(tmp_path / "voc", 4, 0), tmp_path / "out"

    def label(rank):
        labeler = PseudoLabeler(cfg_options=QUICK, workers=1)
        with (
            mock.patch.object(probing, "probe_image", wraps=probing.probe_image) as probe,
            mock.patch.object(
                Pipeline, "__call__", autospec=True, side_effect=Pipeline.__call__
            ) as call,
        ):
            labeler.label_dataset(root, out)
        checked = sorted(c.args[0].stem for c in probe.call_args_list)
        image, _, boxes = picture(7)
        instances = labeler.label_image(image, list(boxes.values())).instances
        return checked, [c.args[1].id for c in call.call_args_list], instances

    first, second = on_ranks(label)
    assert first[:2] == (["im0", "im2"],) * 2
    assert second[:2] == (["im1", "im3"],) * 2
    assert first[2] == second[2]
    assert_masks_fit(out, range(4))
    assert [a["image_id"] for a in read_instances(out)["annotations"]] == [1, 1, 2, 2, 3, 3, 4, 4]


def test_a_disk_that_is_not_shared_is_refused_before_training(labelled, tmp_path, monkeypatch):
    monkeypatch.setenv("A2GNN_DISK_WAIT", "0")
    labeler = PseudoLabeler(cfg_options=QUICK, workers=1)
    for error in on_ranks(lambda rank: labeler.label_dataset(labelled[0], tmp_path / str(rank))):
        assert isinstance(error, InputError) and "A2GNN_DISK_WAIT" in str(error)
    assert not list(tmp_path.rglob("*.pt"))


def test_when_one_rank_fails_all_stop_with_the_cause(labelled, tmp_path):
    def label(rank):
        if rank == 1:
            stage = "mmseg_a2gnn.models.a2gnn.affinity.training.affinity_regulariser"
            mock.patch(stage, side_effect=MemoryError("rank one is full")).start()
        PseudoLabeler(cfg_options=QUICK, workers=1).label_dataset(labelled[0], tmp_path)

    first, second = on_ranks(label)
    assert isinstance(first, RankError) and "rank 1: MemoryError: rank one is full" in str(first)
    assert isinstance(second, MemoryError)
