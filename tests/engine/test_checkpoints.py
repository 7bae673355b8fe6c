"""What mmengine may load from a checkpoint once the plugin is imported, and what it may not."""

import os
import pickle

import numpy as np
import pytest
import torch
from mmengine.config import ConfigDict
from mmengine.logging import HistoryBuffer
from mmengine.model import BaseModel
from mmengine.optim.scheduler import OneCycleParamScheduler
from mmengine.runner import Runner
from mmengine.runner.checkpoint import CheckpointLoader

from mmseg_a2gnn import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*instance named of")
guarded = pytest.mark.skipif(torch.__version__ < "2.6", reason="mmengine has no weights_only there")


class Line(BaseModel):
    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.ones(()))

    def forward(self, x, mode):
        return dict(loss=(self.weight * x).square().mean())


class Calls:
    def __init__(self, function, *args):
        self.call = function, args

    def __reduce__(self):
        return self.call


def runner(folder, scheduler=None, **options):
    return Runner(
        Line(),
        str(folder),
        train_dataloader=torch.utils.data.DataLoader([dict(x=1.0)] * 6),
        train_cfg=dict(by_epoch=False, max_iters=6),
        optim_wrapper=dict(optimizer=dict(type="SGD", lr=0.1, momentum=0.5)),
        param_scheduler=scheduler and dict(scheduler, by_epoch=False),
        default_hooks=dict(checkpoint=dict(type="CheckpointHook", by_epoch=False, interval=3)),
        log_level="ERROR",
        **options,
    )


@pytest.fixture(autouse=True)
def no_survey_of_the_machine(monkeypatch):
    monkeypatch.setattr(Runner, "_log_env", lambda *_: None)  # it starts a compiler each time


@pytest.mark.parametrize(
    "scheduler",
    [
        dict(type="OneCycleLR", eta_max=0.2, total_steps=7),
        dict(type="OneCycleLR", eta_max=0.2, total_steps=7, anneal_strategy="linear"),
        dict(type="MultiStepLR", milestones=[2, 4]),
        dict(type="StepLR", step_size=2),
        dict(type="ConstantLR", end=5),
        dict(type="ExponentialLR", gamma=np.float64(0.8)),
        dict(type="LinearLR"),
        dict(type="PolyLR"),
        dict(type="CosineAnnealingLR"),
        dict(type="CosineAnnealingMomentum"),
        dict(type="CosineRestartLR", periods=[4, 4], restart_weights=[1, 0.5], eta_min=0),
    ],
    ids=lambda scheduler: scheduler["type"],
)
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path, scheduler):
    whole = runner(tmp_path, scheduler).train()
    resumed = runner(tmp_path, scheduler, resume=True, load_from=str(tmp_path / "iter_3.pth"))
    steps = []
    resumed.model.register_forward_hook(lambda *_: steps.append(resumed.iter))
    assert resumed.train().weight.item() == whole.weight.item() != 1
    assert steps == [3, 4, 5]


def test_the_values_in_a_checkpoint_come_back(tmp_path):
    values = [np.float32(0.5), np.array(["cat", "dög"]), np.eye(2, dtype=">i2"), np.zeros(0)]
    meta = ConfigDict(info=dict(version=2))
    torch.save(dict(values=values, log=HistoryBuffer([1, 3], [1, 1]), meta=meta), tmp_path / "a")
    loaded = CheckpointLoader.load_checkpoint(str(tmp_path / "a"))
    for ours, theirs in zip(loaded["values"], values, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert loaded["log"].statistics("mean") == 2
    assert loaded["meta"] == meta


@guarded
@pytest.mark.parametrize(
    "value",
    [
        Calls(os.getcwd),
        Calls(eval, "1"),
        Calls(getattr, np.ndarray, "tofile"),
        Calls(getattr, HistoryBuffer, "__init__"),
        Calls(getattr, Calls(getattr, HistoryBuffer, "min"), "__globals__"),
        Calls(getattr, OneCycleParamScheduler, "mean"),
        Calls(OneCycleParamScheduler),
        Calls(np.ndarray, (1,), "f8"),
        Calls(np.dtype, "O"),
        Calls(np.dtype, "f8,O"),
        np.array([None]),
    ],
)
def test_nothing_else_is_admitted(tmp_path, value):
    torch.save(dict(state_dict={}, extra=value), tmp_path / "a")
    before = set(torch.serialization.get_safe_globals())
    with pytest.raises(
        (InputError, pickle.UnpicklingError), match="not allowed|Unsupported|blocked"
    ):
        CheckpointLoader.load_checkpoint(str(tmp_path / "a"))
    assert set(torch.serialization.get_safe_globals()) == before


@guarded
def test_config_text_in_a_checkpoint_is_never_run(tmp_path):
    from mmdet.apis import DetInferencer
    from mmseg.apis import MMSegInferencer

    runner(tmp_path).train()
    checkpoint = CheckpointLoader.load_checkpoint(path := str(tmp_path / "iter_3.pth"))
    text = f"open({str(tmp_path / 'ran')!r}, 'w').close()"
    checkpoint["meta"].update(cfg=text, config=text)
    checkpoint["message_hub"]["runtime_info"]["cfg"] = text
    torch.save(checkpoint, path)

    (resumed := runner(tmp_path)).resume(path)
    assert resumed.iter == 3
    for inferencer in DetInferencer, MMSegInferencer:
        with pytest.raises(InputError, match="Pass the config file"):
            inferencer(None, path)
    assert not (tmp_path / "ran").exists()
