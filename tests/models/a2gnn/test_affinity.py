import importlib.util
import json

import numpy as np
import pytest
import torch
from mmengine.registry import MODELS
from support import assert_close, shared

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.models.a2gnn.affinity.cnn import AffinityCNN
from mmseg_a2gnn.models.a2gnn.affinity.losses import affinity_cross_entropy, affinity_regulariser
from mmseg_a2gnn.models.a2gnn.affinity.nodes import StackedNodes, as_rows
from mmseg_a2gnn.models.backbones.efficientnet_lite import EfficientNetLite
from mmseg_a2gnn.models.seeds.cam.seam import SEAM
from mmseg_a2gnn.ops.neighbours import grid_neighbours, neighbour_distance
from mmseg_a2gnn.ops.tensors import normalise

RESNET = dict(type="ResNet38")


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """Writes a checkpoint with the published names, and the weights of the reference outputs."""
    spec = importlib.util.spec_from_file_location("seeded", shared("reference/seeded_weights.py"))
    seeded = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(seeded)
    groups = {
        group: {n: torch.from_numpy(seeded.seeded_tensor(n, shape)) for n, shape in shapes.items()}
        for group, shapes in json.loads(shared("reference/resnet38_keys.json").read_text()).items()
    }
    path = tmp_path_factory.mktemp("published") / "weights.pth"

    def write(head, prefix=""):
        torch.save(
            {prefix + n: t for n, t in (groups["backbone"] | groups.get(head, {})).items()}, path
        )
        return str(path)

    yield write
    path.unlink()


@pytest.fixture
def outputs(monkeypatch):
    monkeypatch.setenv("A2GNN_FLOAT32", "1")
    with torch.no_grad():
        yield dict(np.load(shared("reference/resnet38_outputs.npz")))


def test_reference_node_features_and_affinity(published, outputs):
    model = AffinityCNN(RESNET, checkpoint=published("affinity", "module.")).eval()
    features, embedding = model(torch.from_numpy(outputs["image"]))
    assert features.shape[1] == 5632
    assert_close(features[0, ::16], outputs["node_features"])
    table = grid_neighbours((6, 8), 2)
    affinity = torch.exp(-neighbour_distance(as_rows(embedding), table))
    assert_close(affinity[table.valid], outputs["affinity"].reshape(25, 48).T[table.valid.numpy()])


def test_reference_cams(published, outputs):
    cams = SEAM(RESNET, checkpoint=published("seam")).eval()(torch.from_numpy(outputs["image"]))
    for ours, name in zip(cams, ("cam", "cam_refined"), strict=True):
        assert_close(ours[0, :, ::3, ::3], outputs[name])


def test_imagenet_weights_load_and_the_right_parts_stay_frozen(published):
    path = published(None)
    model = AffinityCNN(dict(RESNET, pretrained=path), frozen=False).train()
    assert torch.equal(model.backbone.bn7.weight, torch.load(path, weights_only=True)["bn7.weight"])
    learning = {n for n, p in model.backbone.named_parameters() if p.requires_grad}
    assert "b3.conv_branch2a.weight" in learning
    assert not [n for n in learning if n.startswith(("b2", "conv1a")) or "bn" in n]
    assert not model.backbone.bn7.training


@pytest.mark.parametrize(
    "name, words",
    [
        ("absent.pth", "does not exist"),
        ("resnet38.params", "MXNet file. It must be converted"),
        ("text.pth", "not a PyTorch checkpoint"),
        ("other.pth", r"(?s)missing: .*unexpected: stray.*f9.weight \(1,\)"),
    ],
)
def test_an_unfit_checkpoint_is_refused_by_its_key(tmp_path, name, words):
    (tmp_path / "text.pth").write_text("hello")
    torch.save({"f9.weight": torch.ones(1), "stray": torch.ones(1)}, tmp_path / "other.pth")
    with pytest.raises(
        InputError, match=f"(?s)graph.model.checkpoint: .*{words.removeprefix('(?s)')}"
    ):
        PseudoLabeler(cfg_options={"graph.model.checkpoint": str(tmp_path / name)})


def test_random_weights_must_be_asked_for():
    with pytest.raises(InputError, match="graph.model.backbone.pretrained is not set"):
        AffinityCNN(RESNET)


@pytest.mark.parametrize("frozen", [True, False])
def test_an_mmseg_backbone_serves_both_networks(frozen):
    backbone = dict(type="mmseg.ResNet", depth=18, base_channels=8, pretrained="random")
    affinity = MODELS.build(dict(type="AffinityCNN", backbone=backbone, frozen=frozen)).train()
    seam, images = SEAM(backbone, 3, frozen).train(), torch.randn(2, 3, 64, 96)
    features, embedding = affinity(images)
    assert features.shape == (2, 16 + 32 + 64, 8, 12)
    (embedding.sum() + seam.loss(images, torch.tensor([[1.0, 1, 0], [1, 0, 1]]))).backward()
    for model in affinity, seam:
        assert model.f9.weight.grad.abs().sum() > 0
        assert (model.backbone.conv1.weight.grad is None) == frozen


def test_efficientnet_still_knows_a_cat():
    from skimage.data import chelsea

    from mmseg_a2gnn.models.backbones.efficientnet_lite import _imagenet_weights

    weights, image = _imagenet_weights(2), normalise([chelsea()[:288, :448]], torch.device("cpu"))
    for options in dict(frozen=False), dict(output_stride=16):
        pooled = EfficientNetLite(out_indices=(4,), **options)(image)[0].mean((2, 3))
        assert 281 <= (pooled @ weights["_fc.weight"].T + weights["_fc.bias"]).argmax() <= 285


def test_affinity_losses():
    table, x = grid_neighbours((1, 6), 1), torch.tensor([[0.0], [1], [3], [6], [10], [15]])
    distances = neighbour_distance(x, table)
    loss = affinity_cross_entropy(distances, torch.tensor([0, 0, 2, 2, 1, 255]), table)
    apart = -np.log(1 - np.exp([-2.0, -4.0])).mean()
    assert float(loss) == pytest.approx(1 / 4 + 3 / 4 + apart / 2, abs=1e-4)
    assert float(affinity_regulariser(distances, torch.full((6, 9), 0.5), table)) == 1.5
    assert affinity_cross_entropy(distances, torch.full((6,), 255), table) == 0


def test_level_weights_set_each_levels_share_of_a_node_whatever_its_scale():
    levels = [torch.randn(1, 5, 4, 6) * 100, torch.randn(1, 7, 4, 6) / 100]
    nodes = StackedNodes(signed=True, level_weights=(3, 4))(levels, None, None, (4, 6))
    for part, length in zip(nodes.split([5, 7], 1), (0.6, 0.8), strict=True):
        torch.testing.assert_close(part.norm(dim=1), torch.full((24,), length))
