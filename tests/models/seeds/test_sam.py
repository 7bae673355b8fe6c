import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers
from segment_anything import SamPredictor, sam_model_registry
from small_sam import save_small_sam
from support import (
    A2GNN,
    QUICK_FLAGS,
    assert_close,
    iou,
    make_voc,
    picture,
    read_instances,
    read_mask,
    run,
)

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.models.seeds.sam import SamSeeds, build_sam
from mmseg_a2gnn.ops.image import resize


@pytest.fixture(scope="module")
def sam(tmp_path_factory):
    path = tmp_path_factory.mktemp("sam") / "small.pth"
    return str(path), SamPredictor(save_small_sam(path))


def answer(predictor, box):
    """The predictor's own mask, inside the box."""
    x0, y0, x1, y1 = box
    return predictor.predict(box=np.array(box), multimask_output=False)[0][0, y0:y1, x0:x1]


@pytest.mark.parametrize("size, floor", [((96, 128), 0.999), ((1300, 700), 0.95)])
def test_the_seeds_are_the_predictors_answers(sam, size, floor):
    image, _, boxes = picture(0, size)
    boxes = [*boxes.values(), (0, 0, *size[::-1])]
    masks = SamSeeds(sam[0], batch_size=2).box_masks(image, np.array(boxes, float))
    sam[1].set_image(image)
    for mask, box in zip(masks, boxes, strict=True):
        expected = answer(sam[1], box)
        assert 0.05 < expected.mean() < 0.95
        assert iou(resize(mask, expected.shape) > 0.5, expected) > floor


def test_the_recipe_labels_a_folder_from_those_seeds(a2gnn, sam, tmp_path):
    root, out = make_voc(tmp_path / "voc", 1, 0), tmp_path / "out"
    options = *QUICK_FLAGS, f"seeds.checkpoint={sam[0]}"
    a2gnn("label", root, "--out", out, "--config", "box_sam", *options)
    assert len(read_instances(out)["annotations"]) == 2 and read_mask(out, "im0").any()
    stored = torch.load(next(out.glob("state/trained/seeds-*.pt")), weights_only=True)
    assert not any("image_encoder" in name for name in stored)

    image, _, boxes = picture(0)
    label = PseudoLabeler.from_output(out).label_image(image, list(boxes.values()), list(boxes))
    sam[1].set_image(image)
    for index, (x0, y0, x1, y1) in boxes.items():
        seeds = label.stages["seeds"][y0:y1, x0:x1] == index
        assert iou(seeds, answer(sam[1], boxes[index])) > 0.99


@pytest.mark.parametrize("name", ["vit_b", "vit_l", "vit_h"])
def test_each_published_size_is_told_from_its_tensors(name):
    def layout(model):
        keys = "num_heads", "window_size", "eps", "img_size", "input_image_size"
        settings = [[getattr(module, key, None) for key in keys] for module in model.modules()]
        return repr(model), settings, {n: t.shape for n, t in model.state_dict().items()}

    with torch.device("meta"):
        published = sam_model_registry[name]()
        assert layout(build_sam(published.state_dict(), 8)) == layout(published)


def test_what_is_missing_or_wrong_is_named_with_its_remedy(sam, tmp_path, monkeypatch):
    torch.save(dict(weight=torch.ones(1)), tmp_path / "other.pth")
    torch.save(dict(weight=Path("an object")), tmp_path / "code.pth")
    for path, words in [
        (None, "need a checkpoint.*seeds.checkpoint=FILE"),
        (tmp_path / "absent.pth", "does not exist.*seeds.checkpoint=FILE"),
        (tmp_path / "other.pth", "does not fit segment-anything's model"),
        (tmp_path / "code.pth", "not a PyTorch checkpoint of plain tensors"),
    ]:
        with pytest.raises(InputError, match=words):
            PseudoLabeler("box_sam", cfg_options={"seeds.checkpoint": path and str(path)})
    monkeypatch.setitem(sys.modules, "segment_anything", None)
    with pytest.raises(InputError, match="pip install segment-anything"):
        PseudoLabeler("box_sam", cfg_options={"seeds.checkpoint": sam[0]})


def test_the_command_knows_the_recipe_without_our_import(tmp_path):
    command = "label", tmp_path, "--out", tmp_path / "out", "--config", "box_sam"
    assert "need a checkpoint" in run(*A2GNN, *command, status=2).stderr


def test_the_working_resolution_costs_the_masks_no_detail(sam):
    image, _, boxes = picture(0, (600, 800))
    options = {"seeds.checkpoint": sam[0], "max_side": 64, "crf": None}
    mask = PseudoLabeler("box_sam", cfg_options=options).label_image(image, [boxes[8]]).mask
    sam[1].set_image(image)
    x0, y0, x1, y1 = boxes[8]
    assert iou(mask[y0:y1, x0:x1] > 0, answer(sam[1], boxes[8])) > 0.99


def test_a_folder_from_the_hub_gives_what_transformers_gives(tmp_path):
    vision = dict(hidden_size=16, num_hidden_layers=2, num_attention_heads=1, mlp_dim=32)
    config = transformers.SamConfig(
        vision_config=vision | dict(global_attn_indexes=[1], image_size=64)
    )
    config.prompt_encoder_config.image_size = 64
    config.prompt_encoder_config.image_embedding_size = 4
    theirs, rng = transformers.SamModel(config).eval(), torch.Generator().manual_seed(0)
    for parameter in theirs.parameters():
        parameter.data.normal_(0, 0.1, generator=rng)
    theirs.save_pretrained(tmp_path)
    ours, pixels = SamSeeds(str(tmp_path)).sam, torch.randn(1, 3, 64, 64, generator=rng)
    box = torch.tensor([[8.0, 4, 40, 50]])
    with torch.no_grad():
        wanted = theirs(pixels, input_boxes=box[None], multimask_output=False).pred_masks[0]
        places, prompts = ours.prompt_encoder.get_dense_pe(), ours.prompt_encoder(None, box, None)
        found = ours.mask_decoder(ours.image_encoder(pixels), places, *prompts, False)[0]
    assert_close(found, wanted.numpy(), 1e-3)
