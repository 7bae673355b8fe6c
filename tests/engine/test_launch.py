"""Which GPU a rank takes. Made-up answers of ``torch.cuda`` stand in for the GPUs."""

import os
from types import SimpleNamespace

import pytest
import torch
from mmengine.config import Config
from support import on_ranks, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.engine import launch
from mmseg_a2gnn.utils.devices import choose_device
from mmseg_a2gnn.utils.dist import join_team


@pytest.fixture(autouse=True)
def four_gpus(monkeypatch):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if "RANK" not in k})
    for name, answer in dict(is_available=True, device_count=4, current_device=0).items():
        monkeypatch.setattr(torch.cuda, name, lambda answer=answer: answer)
    monkeypatch.setattr(launch, "get_device", lambda: "cuda")


@pytest.mark.parametrize(
    "variables, gpu",
    [
        (
            dict(LOCAL_RANK="0", OMPI_COMM_WORLD_LOCAL_RANK="2"),
            2,
        ),  # as the stock train.py leaves it
        (dict(MPI_LOCALRANKID="3"), 3),
        (dict(SLURM_LOCALID="1"), 1),
        (dict(OMPI_COMM_WORLD_LOCAL_RANK="0", SLURM_LOCALID="1"), 0),
        (dict(LOCAL_WORLD_SIZE="2", LOCAL_RANK="0", SLURM_LOCALID="1"), 0),
        (dict(LOCAL_WORLD_SIZE="2", LOCAL_RANK="1", OMPI_COMM_WORLD_LOCAL_RANK="0"), 1),
    ],
)
def test_each_rank_labels_on_its_own_gpu(monkeypatch, variables, gpu):
    os.environ.update(variables)
    monkeypatch.setattr(torch, "zeros", lambda *_, **__: None)
    assert choose_device(None) == torch.device("cuda", gpu)


def test_under_mpi_our_scripts_tell_mmengine_the_models_gpu(tmp_path):
    os.environ["OMPI_COMM_WORLD_LOCAL_RANK"] = "2"
    words = [str(write(tmp_path / "a.py", "a = 1")), "--launcher", "mpi"]
    launch.load_config(launch.common_parser(None).parse_args(words))
    assert os.environ["LOCAL_RANK"] == "2"


def test_more_ranks_than_gpus_are_refused_before_they_connect(capsys):
    os.environ.update(WORLD_SIZE="8", LOCAL_WORLD_SIZE="8", LOCAL_RANK="0")
    words = r"more ranks \(8\) than GPUs \(4\)"
    with pytest.raises(InputError, match=words), join_team(torch.device("cuda", 0)):
        pass
    with pytest.raises(SystemExit, match="2"):
        launch.run(Config(dict(launcher="pytorch")), print)
    assert "Start at most 4" in capsys.readouterr().err


def test_ranks_that_name_one_gpu_are_refused(monkeypatch):
    monkeypatch.undo()  # the ranks need the real environment

    def join(rank, uuids):
        torch.distributed.init_process_group("gloo")
        torch.distributed.get_backend = lambda: "nccl"
        torch.cuda.get_device_properties = lambda _: SimpleNamespace(uuid=uuids[rank])
        with join_team(torch.device("cuda", 0)) as team:
            return team.size

    assert on_ranks(lambda rank: join(rank, "ab")) == [2, 2]
    assert all("on the same GPU" in str(e) for e in on_ranks(lambda rank: join(rank, "aa")))
