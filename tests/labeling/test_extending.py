"""Parts from other packages, changes to a recipe, and looking inside a run."""

import numpy as np
import pytest
import torch
from mmengine.registry import MODELS
from mmseg.models.backbones import ResNet
from mmseg.registry import MODELS as MMSEG_MODELS
from support import CAT, iou, picture, read_mask, write

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.parts import GraphLoss

IMAGE, TRUTH, BOXES = picture(0, (240, 320))


def label(options):
    return PseudoLabeler(cfg_options=options).label_image(IMAGE, list(BOXES.values()), list(BOXES))


def test_a_loss_in_mmsegs_registry_joins_the_list(monkeypatch):
    class NothingIsThere(GraphLoss):
        def forward(self, state):
            assert len(state.hidden) == len(state.targets) == len(state.graph.features)
            assert len(state.picks) == len(state.scene.boxes)
            return -state.logits.log_softmax(1)[:, 0].mean()

    monkeypatch.setitem(MMSEG_MODELS.module_dict, "NothingIsThere", NothingIsThere)
    stock, same, other = (
        label({"propagation.losses": [dict(type="SeedLoss"), *more]}).instances
        for more in ([], *([dict(type="NothingIsThere", loss_weight=w)] for w in (0, 3)))
    )
    assert stock == same == label({}).instances != other


@pytest.mark.parametrize(
    "options, words",
    [
        ({"propagation.layer.type": "GCNLayr"}, "`propagation.layer.type`.*names: GCNLayer"),
        ({"propagation.losses.1.type": "PotsLoss"}, "`propagation.losses.1.type`.*: PottsLoss"),
        ({"propagation.layer.betta": 1}, "`propagation` cannot be built.*betta"),
        ({"propagation.losses": [dict(type="DiceLoss")]}, "must list subclasses"),
        ({"custom_imports": dict(imports=["no_such_parts"])}, "no_such_parts.*PYTHONPATH"),
    ],
)
def test_a_faulty_part_stops_the_run_before_it_starts(options, words):
    with pytest.raises(InputError, match=words):
        PseudoLabeler(cfg_options=options)


def test_a_loss_that_is_not_a_number_is_no_mask():
    with pytest.raises(InputError, match="loss is nan"):
        label({"propagation.losses.0.loss_weight": float("nan")})


def test_a_new_type_drops_the_keys_that_it_does_not_take_and_says_so(capsys):
    recipe = load_recipe("box", {"propagation.layer.type": "GCNLayer", "propagation.type": "A2GNN"})
    assert recipe["propagation"]["layer"] == dict(type="GCNLayer")
    assert recipe["propagation"]["hidden"] == 32 and "weight" not in recipe["propagation"]
    assert "`propagation.layer.beta`, which GCNLayer does not take" in capsys.readouterr().err


def test_nested_options_change_a_part_and_a_whole_value_still_replaces():
    nested = dict(propagation=dict(weight=0), graph=dict(train=dict(epochs=1)))
    dotted = {"propagation.weight": 0, "graph.train.epochs": 1}
    assert load_recipe("box", nested) == load_recipe("box", dotted) != load_recipe("box")
    short = dict(epochs=1, batch_size=2, lr=0.1)
    assert load_recipe("box", {"graph.train": short})["graph"]["train"] == short


def test_a_stock_backbone_takes_its_weights_from_init_cfg(tmp_path):
    weights = ResNet(depth=18, stem_channels=4, base_channels=4).state_dict()
    torch.save({f"backbone.{n}": t for n, t in weights.items()}, path := tmp_path / "model.pth")
    init = dict(type="Pretrained", checkpoint=str(path), prefix="backbone")
    resnet = dict(type="ResNet", depth=18, stem_channels=4, base_channels=4, init_cfg=init)
    model = PseudoLabeler(cfg_options={"graph.model.backbone": resnet})._pipeline.graph.model
    assert torch.equal(model.backbone.conv1.weight, weights["conv1.weight"])
    with pytest.raises(InputError, match="init_cfg.checkpoint: .* does not fit"):
        PseudoLabeler(cfg_options={"graph.model.backbone": dict(resnet, depth=34)})


def test_a_runs_graph_loads_as_a_checkpoint_and_its_losses_are_kept(labelled):
    (path,) = labelled[1].glob("state/trained/graph-*.pt")
    trained, config = torch.load(path, weights_only=True), load_recipe("box")["graph"]["model"]
    for way in dict(checkpoint=str(path)), dict(init_cfg=dict(type="Pretrained", checkpoint=path)):
        assert torch.equal(MODELS.build(config | way).f9.weight, trained["model.f9.weight"])
    assert iou(label({"graph.model.checkpoint": str(path)}).mask == CAT, TRUTH == CAT) > 0.9
    rows = [line.split(",") for line in path.with_suffix(".csv").read_text().splitlines()[1:]]
    assert [int(step) for _, step, _ in rows] == [1, 2, 3, 4, 5, 6]
    assert float(rows[-1][2]) < float(rows[0][2])


def test_a_runs_seam_loads_as_a_checkpoint(tmp_path):
    config = load_recipe("box_paper_small")["seeds"]["model"]
    (model := MODELS.build(config)).centre.fill_(3)
    learned = {f"model.{n}": t for n, t in model.state_dict().items() if "backbone" not in n}
    torch.save(learned, path := tmp_path / "seeds.pt")
    again = MODELS.build(config | dict(checkpoint=str(path)))
    assert torch.equal(again.fc8.weight, model.fc8.weight) and (again.centre == 3).all()


def test_inspect_shows_the_stages_that_made_the_mask(a2gnn, labelled, tmp_path):
    options = {"small_box": 1, "multi_point": 1, "consistency": 0.99, "head_weight": 0}
    options = dict(propagation=options, graph=dict(train=None))
    split = write(tmp_path / "split.txt", "im0")
    out = PseudoLabeler(cfg_options=options).label_dataset(labelled[0], tmp_path / "o", split=split)
    for _ in range(2):
        a2gnn("inspect", out, "im0", "--to", tmp_path)
    arrays = np.load(tmp_path / "im0.npz")
    assert np.array_equal(arrays["mask"], read_mask(out, "im0"))
    assert iou(arrays["answer"] == CAT, picture(0)[1] == CAT) > 0.5
    assert arrays["edges"].shape == (12 * 16, 9) and arrays["losses"].shape == (20,)
    assert set(arrays["sure"][arrays["dropped"]]) <= set(arrays["box_labels"])
    boxes = arrays["boxes"][arrays["points"][:, 2].astype(int)]
    assert len(boxes) and arrays["dropped"].any()
    assert (
        abs(arrays["points"][:, :2].clip(boxes[:, :2], boxes[:, 2:]) - arrays["points"][:, :2]) <= 4
    ).all()
    assert "nearest ids: im0" in a2gnn("inspect", out, "im", "--to", tmp_path, status=2).err
    assert "there already" in a2gnn("inspect", out, "im0", "--to", out / "masks", status=2).err
