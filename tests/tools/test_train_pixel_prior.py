import runpy

import numpy as np
import torch
from support import ROOT, iou, picture

from mmseg_a2gnn import PseudoLabeler


def test_a_few_steps_on_drawn_scenes_teach_a_new_prior(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    tool = runpy.run_path(str(ROOT / "tools/train_pixel_prior.py"))
    monkeypatch.setattr("drawn_scenes.lessons.crop_size", lambda *_: 64)
    image, truth, boxes = picture(0, (192, 256))
    album = tool["Album"]([tool["Photo"](image, [truth == c for c in boxes], [True, True])])
    torch.manual_seed(0)
    trunk = tool["BackboneModel"](dict(type="EfficientNetLite"), True, "backbone")
    decoder = tool["PixelDecoder"](trunk.channels)
    tool["train"](trunk, decoder, album, steps=30, lr=2e-2, norms=0.6)
    torch.save(decoder.state_dict(), tmp_path / "prior.pth")

    options = {"seeds.checkpoint": str(tmp_path / "prior.pth"), "seeds.crop_sizes": [64]}
    image, truth, boxes = picture(1)
    labeler = PseudoLabeler(cfg_options=options | {"propagation": None})
    mask = labeler.label_image(image, list(boxes.values())).mask
    assert iou(mask > 0, np.asarray(truth) > 0) > 0.83  # filled boxes score 0.78
