"""``on_second_device.py DEVICE_MODULE DATA OUT``: label with every recipe on a stand-in for a GPU.

The stand-in cannot be taken out of a process again, so ``test_devices.py`` gives it this one.
"""

import json
import os
import runpy
import sys
from pathlib import Path

import torch

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling.recipes import load_recipe, recipe_folder
from mmseg_a2gnn.models.backbones.resnet38 import ResNet38
from mmseg_a2gnn.utils.workers import parallel_map

ONE_STEP = dict(max_steps=1, batch_size=2)


def shortened(name):
    recipe = load_recipe(name)
    seeds, graph = recipe["seeds"], recipe["graph"]
    for part in seeds, seeds.get("cams", {}), graph:
        if part.get("train"):
            part["train"].update(ONE_STEP)
    propagation = recipe["propagation"] or {}
    # The paper's A²GNN replaces its seeds, so it needs a few steps to give masks that fit.
    steps = (20, 2) if name.startswith("box_paper") else (1, 1)
    propagation.get("parts", [propagation])[0]["steps"] = steps
    if "paper" in name:
        seeds.update(crop_size=96, scales=[1])
        graph.update(crop_size=graph["crop_size"] and 64)
    elif name == "box_sam":
        seeds.update(checkpoint=str(Path(sys.argv[2], "sam.pth")))
    elif name == "box_sam2":
        seeds.update(side=224)
    elif name.endswith("sam2"):
        recipe["crf"].update(side=224, **dict(fine_side=224) if name == "point_sam2" else {})
    elif not (name.startswith("box") or name.endswith("dino")):
        seeds.update(size=64, rounds=2)
    if name.endswith("paper"):  # storing ResNet-38 eight times is slow, so it runs once, below
        for part in seeds, graph:
            part["model"]["backbone"] = dict(type="EfficientNetLite", out_indices=(0, 1, 2))
    return recipe


def slope(x):
    x = torch.tensor(float(x), requires_grad=True)
    (x * x).backward()
    return x.grad.item(), os.getpid()


def main(device_module, data, out):
    counts, kernels = runpy.run_path(str(device_module))["COUNTS"], {}
    for path in sorted(recipe_folder().glob("[!_]*.py")):
        recipe, before = shortened(path.stem), counts["kernels"]
        weak = dict(scribble=data / "scribble", point=data / "clicks.csv")
        labeler = PseudoLabeler(recipe, device="pretend")
        labeler.label_dataset(data / "voc", out / path.stem, weak=weak.get(recipe["supervision"]))
        kernels[path.stem] = counts["kernels"] - before
    ResNet38().to("pretend").train()(torch.ones(1, 3, 8, 8).to("pretend"))[-1].sum().backward()
    # As with a GPU, torch now refuses a backward pass in any fork of this process.
    print(json.dumps(dict(kernels=kernels, slopes=list(parallel_map(slope, range(5), 2)))))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
