"""ImageNet weights for a stock ResNet, from the hub or from a file."""

from __future__ import annotations

from pathlib import Path

from mmengine.registry import WEIGHT_INITIALIZERS
from torch import nn

from ...models import store
from ...models.checkpoints import read_weights
from ...utils.errors import InputError

SUFFIXES = ".pth", ".pt", ".safetensors"


@WEIGHT_INITIALIZERS.register_module()
class ImageNetWeights:
    """A ResNet's ``init_cfg``. Unlike ``Pretrained``, it refuses weights that do not fit.

    Args:
        checkpoint: A model of the hub, its folder, or a ``.pth`` or ``.safetensors`` file.
    """

    def __init__(self, checkpoint: str) -> None:
        self.source = checkpoint

    def __call__(self, module: nn.Module) -> None:
        path = Path(self.source).expanduser()
        if not path.is_file():
            if path.suffix in SUFFIXES:
                raise InputError(f"{path} does not exist. Name a file of ImageNet weights.")
            path = store.model_folder(self.source) / store.FILES[1]
        tensors = read_weights(str(path), "ImageNetWeights")
        given = {name.removeprefix("backbone."): tensor for name, tensor in tensors.items()}
        wanted = module.state_dict()
        # The file may have whole parts that the module lacks: a classifier, or the last stage.
        parts = tuple({name.partition(".")[0] + "." for name in wanted})
        faults = [f"{n} is missing" for n in wanted if n not in given and "num_batches" not in n]
        faults += [f"{n} is extra" for n in given if n not in wanted and n.startswith(parts)]
        faults += [
            f"{name} is {tuple(given[name].shape)}, not {tuple(tensor.shape)}"
            for name, tensor in wanted.items()
            if name in given and given[name].shape != tensor.shape
        ]
        if faults:
            raise InputError(
                f"{self.source} does not fit the backbone, {type(module).__name__}. Name weights "
                "of the same depth and stem; timm's and torchvision's fit `ResNet`, and not "
                f"`ResNetV1c`. The first of {len(faults)} faults: {faults[0]}."
            )
        module.load_state_dict({name: given.get(name, tensor) for name, tensor in wanted.items()})
