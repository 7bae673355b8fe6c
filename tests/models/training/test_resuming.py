"""Training that goes on from what a stopped run has left, in whatever state that is."""

import pytest
import torch
from support import QUICK, snapshot

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.models.training import trainer
from mmseg_a2gnn.utils.dist import Team


def flip_a_byte(content):
    at = content.index(b"_rebuild_tensor") + 40
    return content[:at] + bytes([content[at] ^ 255]) + content[at + 1 :]


DAMAGE = dict(empty=lambda _: b"", short=lambda content: content[:-99], altered=flip_a_byte)


def train(folder, stop_at=None, amp=False):
    """The steps that were taken, and where the one weight ended."""
    model, steps = torch.nn.Linear(1, 1, bias=False), []
    torch.nn.init.zeros_(model.weight)

    def loss(batch, rng, done):
        if round(8 * done) == stop_at:
            raise KeyboardInterrupt
        steps.append(round(8 * done))
        return (model.weight.sum() - 1) ** 2

    job = trainer.Trainer([], None, folder, Team(), 0, 1, amp)
    job.train("stage", model, loss, [{}], trainer.Schedule(8, 1, 0.1))
    return steps, model.weight.item()


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "SAVE_EVERY", -1)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "stopped", stop_at=1)
    return tmp_path / "stopped"


@pytest.mark.skipif(not hasattr(torch.amp, "GradScaler"), reason="this torch scales on a GPU alone")
def test_amp_can_be_added_to_a_stopped_stage(stopped, tmp_path, monkeypatch):
    whole, scaler = train(tmp_path / "whole"), torch.amp.GradScaler
    monkeypatch.setattr(torch.amp, "GradScaler", lambda *_, **__: scaler("cpu"))  # as on a GPU
    assert train(stopped, amp=True) == (whole[0][1:], pytest.approx(whole[1]))


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_stage_whose_progress_is_damaged_starts_again(stopped, tmp_path, capsys, damage):
    (path := stopped / "stage.pt").write_bytes(DAMAGE[damage](path.read_bytes()))
    assert train(stopped) == train(tmp_path / "whole")
    assert f"{path} is damaged" in capsys.readouterr().err


@pytest.mark.parametrize("damage", ["short", "altered"])
def test_damaged_weights_are_named_and_then_made_again(copied, damage):
    root, out = copied
    before, (path,) = snapshot(out), out.glob("state/trained/graph-*.pt")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    with pytest.raises(InputError, match=f"{path.name} is missing or damaged.*a2gnn label"):
        PseudoLabeler.from_output(out)
    PseudoLabeler(cfg_options=QUICK).label_dataset(root, out)
    assert snapshot(out)[name := str(path.relative_to(out))] == before[name]
