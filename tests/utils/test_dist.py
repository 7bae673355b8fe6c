"""Two ranks. A folder for each stands in for nodes whose disks lag, or are not shared."""

import os
import shutil
import threading

import pytest
import torch
from support import LOOPBACK, on_ranks, write

from mmseg_a2gnn.models.training.trainer import Schedule, Trainer
from mmseg_a2gnn.utils.dist import join_team
from mmseg_a2gnn.utils.errors import InputError, RankError

CPU = torch.device("cpu")


@pytest.mark.parametrize("stale", [False, True], ids=["absent", "out of date"])
def test_a_file_that_shows_late_is_waited_for(tmp_path, stale):
    new, late = write(tmp_path / "0/a", "new"), write(tmp_path / "1/a", "old")
    if not stale:
        late.unlink()

    def read(rank):
        with join_team(CPU) as team:
            if rank:
                threading.Timer(0.2, shutil.copy, (new, late)).start()
            team.publish(tmp_path / str(rank), [] if rank else [new])
            return late.read_text()

    assert on_ranks(read) == ["new", "new"]


def test_a_file_that_never_shows_stops_all_ranks(tmp_path, monkeypatch):
    monkeypatch.setenv("A2GNN_DISK_WAIT", "0")

    def publish(rank):
        with join_team(CPU) as team:
            team.publish(tmp_path / str(rank), [write(tmp_path / "1/a", "new")] if rank else [])

    for error in on_ranks(publish):
        assert isinstance(error, InputError) and "a disk that all ranks share" in str(error)


def test_training_and_resuming_need_no_file_of_another_rank(tmp_path):
    def train(rank):
        def example(value):
            yield dict(x=[[value], [2 * value]])

        def loss(batch, rng, done):
            return (model(torch.tensor(batch[0]["x"]).float()) - 1).square().mean()

        states = []
        with join_team(CPU) as team:
            trainer = Trainer([], None, tmp_path / str(rank), team, 0, 1, False)
            with trainer.examples("examples", example, [1, 5]) as cache:
                for _ in range(2):  # the second time, it resumes after the last step
                    model = torch.nn.BatchNorm1d(1)
                    trainer.train("model", model, loss, cache, Schedule(3, 2, 0.1))
                    states.append({k: v.item() for k, v in model.state_dict().items()})
        return states

    first, second = on_ranks(train)
    assert first == second == [first[0]] * 2
    assert first[0]["bias"] > 0 and first[0]["running_mean"] > 0


@pytest.mark.parametrize("joined", [False, True], ids=["our group", "the caller's group"])
def test_a_gloo_failure_names_the_remedy(joined):
    def connect(rank):
        if joined:
            torch.distributed.init_process_group("gloo")
        os.environ["GLOO_SOCKET_IFNAME"] = "absent0"
        with join_team(CPU):
            pass

    for error in on_ranks(connect):
        assert isinstance(error, RankError) and "set GLOO_SOCKET_IFNAME" in str(error)


def test_gloo_takes_the_interface_that_nccl_was_given():
    def connect(rank):
        del os.environ["GLOO_SOCKET_IFNAME"]
        os.environ["NCCL_SOCKET_IFNAME"] = f"={LOOPBACK}"
        with join_team(CPU) as team:
            return team.exchange(os.environ["GLOO_SOCKET_IFNAME"])

    assert on_ranks(connect) == [[LOOPBACK] * 2] * 2
