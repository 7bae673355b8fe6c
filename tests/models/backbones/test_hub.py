"""The hub's backbones, on their real weights, against the libraries that published them."""

import json
import shutil

import pytest
import timm
import torch
import torch.nn.functional as F
import transformers
from mmengine.registry import MODELS
from safetensors.torch import load_file
from skimage.data import chelsea
from support import assert_close

from mmseg_a2gnn import InputError
from mmseg_a2gnn.models.store import model_folder
from mmseg_a2gnn.ops.tensors import normalise

DINO, CNN = "facebook/dinov2-small", "timm/resnet18.a1_in1k"
IMAGE = normalise([chelsea()[60:188, 100:292]], torch.device("cpu"))


@torch.no_grad()
def test_dinov2_gives_what_transformers_gives():
    theirs = transformers.Dinov2Model.from_pretrained(model_folder(DINO)).eval()
    states = theirs(F.interpolate(IMAGE, (112, 168), mode="bilinear"), output_hidden_states=True)
    maps = MODELS.build(dict(type="DINOv2", source=DINO, out_indices=(5, -1)))(IMAGE)
    wanted = theirs.layernorm(states.hidden_states[6]), states.last_hidden_state
    for ours, tokens in zip(maps, wanted, strict=True):
        assert ours.shape == (1, 384, 8, 12)
        assert_close(ours.flatten(2).transpose(1, 2), tokens[:, 1:].numpy(), 1e-3)


@torch.no_grad()
def test_the_cnn_gives_what_timm_gives_and_centring_moves_its_windows():
    theirs = timm.create_model("resnet18").eval()
    theirs.load_state_dict(load_file(model_folder(CNN) / "model.safetensors"))
    plain, centred = (MODELS.build(dict(type="TimmCNN", centred=flag)) for flag in (False, True))
    assert_close(plain(IMAGE)[-1], theirs.forward_features(IMAGE).numpy())
    assert [m.shape for m in centred(IMAGE)] == [m.shape for m in plain(IMAGE)]

    def offset(backbone):
        """From the middle of a cell of 16 pixels to the middle of what it sees, averaged."""
        pixels = torch.randn(4, 3, 288, 288, generator=torch.Generator().manual_seed(0))
        with torch.enable_grad():
            backbone(pixels.requires_grad_())[2][..., 8, 8].sum().backward()
        weights = pixels.grad.abs().sum((0, 1))
        return float((weights + weights.T).sum(0) @ (torch.arange(288) - 135.5) / weights.sum() / 2)

    assert offset(centred) - offset(plain) == pytest.approx(1 + 4, abs=1.5)


@torch.no_grad()
def test_the_affinity_cnn_takes_both_and_a_folder_that_does_not_fit_is_named(tmp_path):
    coarse = dict(type="DINOv2", source=str(shutil.copytree(model_folder(DINO), tmp_path / "m")))
    both = dict(type="TwoBackbones", fine=dict(type="TimmCNN", out_indices=(1,)), coarse=coarse)
    model = MODELS.build(dict(type="AffinityCNN", backbone=both, head_channels=(8, 24)))
    assert [m.shape[1:] for m in model(IMAGE)] == [(128 + 384, 16, 24), (32, 16, 24)]

    config = json.loads((path := tmp_path / "m/config.json").read_text())
    path.unlink()
    path.write_text(json.dumps(config | dict(mlp_ratio=2)))
    with pytest.raises(InputError, match="does not fit"):
        MODELS.build(coarse)
