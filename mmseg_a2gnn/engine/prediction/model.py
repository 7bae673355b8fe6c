"""A trained mmseg or mmdet model, built from its config and checkpoint, with no runner or hook."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.config import Config
from mmengine.dataset import Compose
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS, init_default_scope
from mmengine.runner.checkpoint import CheckpointLoader
from torch.nn.modules.utils import consume_prefix_in_state_dict_if_present

from ...data.classes import BACKGROUND
from ...utils.errors import InputError
from ..loading import LOADER_KEY, load_as_labelled

#: By EXIF orientation, whether to mirror left and right, and then how often to turn left.
_UPRIGHT = {2: (1, 0), 3: (0, 2), 4: (1, 2), 5: (1, 1), 6: (0, 3), 7: (1, 3), 8: (0, 1)}


@dataclass
class Instance:
    """One detection, in the upright image's pixels.

    Attributes:
        label: An index into ``TrainedModel.classes``, so from 1.
        box: ``(4,)`` x0, y0, x1, y1.
        mask: ``(H, W)`` bool, or None from a model that gives boxes alone.
    """

    label: int
    score: float
    box: np.ndarray
    mask: np.ndarray | None


def is_segmentor(config: Config) -> bool:
    """Whether the model is mmseg's. Any other is taken for a detector."""
    return "decode_head" in config.get("model", {})


def _test_steps(config: Config) -> list[Any]:
    """The pipeline that ``test.py`` would use, less the steps that load annotations."""
    for loader in config.get("test_dataloader"), config.get("val_dataloader"):
        node = (loader or {}).get("dataset")
        while node and not node.get("pipeline"):
            node = node.get("dataset") or next(iter(node.get("datasets") or []), None)
        if steps := node and node["pipeline"]:
            break
    else:
        steps = config.get("test_pipeline")
    if not steps:
        raise InputError(f"{config.filename} has no test pipeline. Give it a `test_pipeline`.")
    return [copy.deepcopy(step) for step in steps if "Annotation" not in str(step["type"])]


def _to_size(mask: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Pad a bool mask that falls just short of the image, as RTMDet-Ins's rounding leaves some."""
    lacking = np.subtract(shape[:2], mask.shape)
    if lacking.any() and ((lacking >= 0) & (lacking <= 1 + 0.02 * np.array(mask.shape))).all():
        return np.pad(mask, [(0, count) for count in lacking])
    return mask


def _read_checkpoint(path: str) -> dict[str, Any]:
    try:
        checkpoint = CheckpointLoader.load_checkpoint(path, map_location="cpu")
        return checkpoint if "state_dict" in checkpoint else dict(state_dict=checkpoint)
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Name a .pth file of the work folder.") from error
    except Exception as error:  # a damaged pickle can raise anything
        cause = str(error).rpartition("WeightsUnpickler error:")[2].strip().split(". ")[0]
        raise InputError(
            f"{path} is damaged, or holds more than weights and plain data ({cause}). Name a "
            "checkpoint that training wrote."
        ) from error


def _fill(model: torch.nn.Module, state: dict[str, Any], path: str, config: str) -> None:
    """Load every weight, or refuse: mmengine would warn, and predict with random ones."""
    consume_prefix_in_state_dict_if_present(state, "module.")
    try:
        missing, unexpected = model.load_state_dict(state, strict=False)
    except RuntimeError as error:
        faults = [line.strip() for line in str(error).splitlines()[1:]]
    else:
        faults = [f"{name} is missing" for name in missing]
        faults += [f"{name} is not in the model" for name in unexpected]
        faults = [fault for fault in faults if not fault.startswith("auxiliary_head.")]
    if faults:
        raise InputError(
            f"{path} does not fit the model of {config}. Pass the config that it was trained "
            f"with; its work folder has a copy. The first of {len(faults)} faults: {faults[0]}"
        )


class TrainedModel:
    """Predicts on image files.

    Attributes:
        classes: The name of each value of a mask. A detector's follow ``background``.
    """

    def __init__(self, config: Config, checkpoint: str, device: torch.device) -> None:
        if "model" not in config:
            raise InputError(f"{config.filename} has no `model`. Pass the config of the training.")
        self.is_segmentor = is_segmentor(config)
        steps, saved = _test_steps(config), _read_checkpoint(checkpoint)
        init_default_scope(config.get("default_scope") or ("mmdet", "mmseg")[self.is_segmentor])
        settings = copy.deepcopy(config.model)
        if config.get("data_preprocessor"):  # as the runner does
            settings.setdefault("data_preprocessor", config.data_preprocessor)
        model = revert_sync_batchnorm(MODELS.build(settings))
        _fill(model, saved["state_dict"], checkpoint, config.filename)
        self.model = model.to(device).eval()
        if (saved.get("meta") or {}).get(LOADER_KEY):
            load_as_labelled(steps)
        self._load, self._prepare = Compose(steps[:1]), Compose(steps[1:])

        meta = saved.get("meta") or {}
        names = (meta.get("dataset_meta") or {}).get("classes")
        self.classes = [str(name) for name in (meta.get("CLASSES", ()) if names is None else names)]
        if not self.is_segmentor or (model.out_channels == 1 and len(self.classes) == 1):
            self.classes.insert(0, BACKGROUND)
        counts = [getattr(part, "num_classes", None) for part in model.modules()]
        most = max((count for count in counts if isinstance(count, int)), default=1)
        needed = max(model.num_classes, 2) if self.is_segmentor else most + 1
        self.classes += [f"class {index}" for index in range(len(self.classes), needed)]

    @torch.no_grad()
    def __call__(self, path: Path, orientation: int = 1) -> np.ndarray | list[Instance]:
        """A segmentor's ``(H, W)`` labels, or a detector's instances, surest first.

        Both are of the upright image, given the file's EXIF ``orientation``.
        """
        data = self._load(dict(img_path=str(path), img_id=0))
        if orientation in _UPRIGHT and not self._loads_upright():
            mirror, turns = _UPRIGHT[orientation]
            image = np.rot90(data["img"][:, ::-1] if mirror else data["img"], turns).copy()
            data.update(img=image, img_shape=image.shape[:2], ori_shape=image.shape[:2])
        batch = {key: [value] for key, value in self._prepare(data).items()}
        result = self.model.test_step(batch)[0]
        if self.is_segmentor:
            return result.pred_sem_seg.data[0].long().cpu().numpy()
        if "pred_instances" not in result:
            raise InputError("The model gives no instances. Set model.test_cfg.instance_on=True.")
        found = result.pred_instances.cpu().numpy()
        masks = found.masks.astype(bool, copy=False) if "masks" in found else None
        instances = [
            Instance(
                int(found.labels[index]) + 1,
                float(found.scores[index]),
                found.bboxes[index],
                None if masks is None else _to_size(masks[index], result.ori_shape),
            )
            for index in np.argsort(-found.scores, kind="stable")
        ]
        for instance in instances:
            if instance.mask is not None and not instance.box.any() and instance.mask.any():
                rows, columns = np.nonzero(instance.mask)  # SOLO leaves its boxes zero
                instance.box = np.array([columns.min(), rows[0], columns.max() + 1, rows[-1] + 1])
        return instances

    def _loads_upright(self) -> bool:
        loader = self._load.transforms[0]
        decoder = getattr(loader, "imdecode_backend", None) or "cv2"
        kind = getattr(loader, "color_type", "color")
        return kind in ("color", "grayscale") and decoder in ("cv2", "pillow")
