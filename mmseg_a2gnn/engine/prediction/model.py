"""A trained mmseg or mmdet model, built from its config and checkpoint, with no runner or hook."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.config import Config
from mmengine.dataset import Compose
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS, init_default_scope
from torch.nn.modules.utils import consume_prefix_in_state_dict_if_present

from ...data.classes import BACKGROUND
from ...data.images.decoding import turn_pixels_upright
from ...data.images.stretching import ROBUST
from ...structures import Instance
from ...structures.boxes import Window
from ...utils.console import progress
from ...utils.errors import InputError
from ..checkpoints import read_checkpoint
from ..dataset_tree import first_pipeline, type_name
from ..loading import ImageLoading
from .photos import Photo
from .tiles import Detection, Tiling, join_detections, join_labels

_LEAST_TILE = 32


def is_segmentor(config: Config) -> bool:
    """Whether the model is mmseg's. Any other is taken for a detector."""
    return "decode_head" in config.get("model", {})


def _test_steps(config: Config) -> list[Any]:
    """The pipeline that ``test.py`` would use, less the steps that load annotations."""
    steps = (
        first_pipeline(config.get("test_dataloader"))
        or first_pipeline(config.get("val_dataloader"))
        or config.get("test_pipeline")
    )
    if not steps:
        raise InputError(f"{config.filename} has no test pipeline. Give it a `test_pipeline`.")
    return [copy.deepcopy(step) for step in steps if "Annotation" not in str(step["type"])]


def _tiling(config: Config, tile: int | None, steps: list[Any]) -> Tiling | None:
    """The config's, or that of ``--tile``. With 0, ``steps`` then fit any image into one tile."""
    try:
        own = Tiling(**config.tiling) if config.get("tiling") else None
        if own and not 0 <= own.overlap < own.size:
            raise TypeError
    except TypeError as error:
        raise InputError(
            f"{config.filename}: `tiling` must be dict(size=..., overlap=...), in pixels, with an "
            "overlap that is less than the size."
        ) from error
    if tile is None:
        return own
    if tile == 0:
        for step in steps if own else ():
            if own and type_name(step) == "Resize" and step.get("scale_factor"):
                step["scale"] = (round(own.size * step.pop("scale_factor")),) * 2
        return None
    if tile < _LEAST_TILE:
        raise InputError(f"--tile must be {_LEAST_TILE} pixels or more, or 0 for whole images.")
    return Tiling(tile, min(own.overlap, tile // 2) if own else tile // 4)


def _check_size(photo: Photo, shape: Sequence[int], size: Sequence[int], slack: Any = 0) -> None:
    """Refuse masks whose height and width pass ``shape``, or fall short by over ``slack``."""
    lacking = np.subtract(shape, size)
    if ((lacking < 0) | (lacking > slack)).any():
        raise InputError(
            f"{photo.path} has the height and width {photo.shape}, but the model gave a mask of "
            f"{tuple(size)}. Let the test pipeline load it with LoadImageFromFile."
        )


def _detections(found: Any, photo: Photo, shape: Sequence[int]) -> Iterator[Detection]:
    """From mmdet's ``pred_instances``, surest first."""
    if "masks" in found and len(found):
        size = found.masks.shape[1:]
        _check_size(photo, shape, size, 1 + 0.02 * np.array(size))  # RTMDet-Ins rounds down
    for index in np.argsort(-found.scores, kind="stable"):
        mask = Instance.of(found.masks[index]) if "masks" in found else None
        if not (box := found.bboxes[index]).any() and mask:  # SOLO leaves its boxes zero
            box = np.array(mask.corners)
        yield Detection(int(found.labels[index]) + 1, float(found.scores[index]), box, mask)


def _load_weights(model: torch.nn.Module, state: dict[str, Any], path: str, config: str) -> None:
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
        stretch: The rule by which it scales deep images.
        tiling: How it cuts up an image that is larger than a tile. None if it never does.
        shrunk: By image, the least scale at which the network saw it, where that is under a half.
            A scale that was chosen for crops does not count.
        crowded: The images in which it found as many sure objects as it may give at once.
    """

    def __init__(
        self, config: Config, checkpoint: str, device: torch.device, tile: int | None = None
    ) -> None:
        if "model" not in config:
            raise InputError(f"{config.filename} has no `model`. Pass the config of the training.")
        self.is_segmentor = is_segmentor(config)
        steps = _test_steps(config)
        self.tiling, self._on_crops = _tiling(config, tile, steps), bool(config.get("tiling"))
        self.shrunk: dict[Path, float] = {}
        self.crowded: set[Path] = set()
        limits = config.model.get("test_cfg") or {}
        self._most = (limits.get("rcnn") or limits).get("max_per_img")
        saved = read_checkpoint(checkpoint)
        init_default_scope(config.get("default_scope") or ("mmdet", "mmseg")[self.is_segmentor])
        settings = copy.deepcopy(config.model)
        if config.get("data_preprocessor"):  # as the runner does
            settings.setdefault("data_preprocessor", config.data_preprocessor)
        model = revert_sync_batchnorm(MODELS.build(settings))
        _load_weights(model, saved["state_dict"], checkpoint, config.filename)
        self.model = model.to(device).eval()
        loading = ImageLoading.of_checkpoint(saved)
        loading.apply(steps)
        self._loader, self._prepare = Compose(steps[:1]).transforms[0], Compose(steps[1:])
        # A model that met no deep image in training still needs such images scaled.
        replace(loading, replaces=bool(loading.stretch)).apply(steps)
        self._deep_loader = Compose(steps[:1]).transforms[0]
        self.stretch = getattr(self._deep_loader, "stretch", ROBUST)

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
    def __call__(self, photo: Photo) -> np.ndarray | list[Detection]:
        """A segmentor's ``(H, W)`` labels, or a detector's objects, of the upright image."""
        data = self._load(photo)
        windows = self.tiling.windows(photo.shape) if self.tiling else []
        if len(windows) < 2:
            result = self._run(data, photo)
            if self.is_segmentor:
                return self._labels(result, photo, photo.shape)
            return self._objects(result, photo, photo.shape)
        _check_size(photo, photo.shape, data["img"].shape[:2])
        tiles = self._tiles(data, windows, photo)
        if self.is_segmentor:
            votes = ((w, self._labels(r, photo, s), self._lead(r)) for w, s, r in tiles)
            return join_labels(votes, photo.shape)
        return join_detections(((w, self._objects(r, photo, s)) for w, s, r in tiles), photo.shape)

    def _tiles(
        self, data: dict[str, Any], windows: Sequence[Window], photo: Photo
    ) -> Iterator[tuple[Window, tuple[int, int], Any]]:
        """Each window, its height and width, and the model's result, as for an image of its own."""
        with progress(f"Tiles of {photo.id}", len(windows), delay=5) as bar:
            for window in windows:
                shape = (image := data["img"][window].copy()).shape[:2]
                tile = dict(data, img=image, img_shape=shape, ori_shape=shape)
                yield window, shape, self._run(tile, photo)
                bar.update()

    def _run(self, data: dict[str, Any], photo: Photo) -> Any:
        batch = {key: [value] for key, value in self._prepare(data).items()}
        result = self.model.test_step(batch)[0]
        scale = float(np.min(result.get("scale_factor", 1)))
        if scale < 0.5 and not self._on_crops:
            self.shrunk[photo.path] = scale
        return result

    def _labels(self, result: Any, photo: Photo, shape: Sequence[int]) -> np.ndarray:
        _check_size(photo, shape, result.pred_sem_seg.shape)
        return result.pred_sem_seg.data[0].int().cpu().numpy()

    def _lead(self, result: Any) -> np.ndarray:
        """``(h, w)``: the probability of each pixel's label, less that of the next best."""
        scores = result.seg_logits.data.float()
        if len(scores) == 1:  # it has been through a sigmoid
            return (scores[0] - self.model.decode_head.threshold).abs().cpu().numpy()
        first, second = scores.softmax(0).topk(2, 0).values
        return (first - second).cpu().numpy()

    def _objects(self, result: Any, photo: Photo, shape: Sequence[int]) -> list[Detection]:
        if "pred_instances" not in result:
            raise InputError("The model gives no instances. Set model.test_cfg.instance_on=True.")
        found = list(_detections(result.pred_instances.cpu().numpy(), photo, shape))
        if len(found) == self._most and found[-1].score > 0.5:
            self.crowded.add(photo.path)
        return found

    def _load(self, photo: Photo) -> dict[str, Any]:
        """What the pipeline's first step gives, with ``img`` turned as labelling would turn it."""
        info = photo.info
        loader = copy.copy(self._deep_loader if info.unusual else self._loader)
        decoder = getattr(loader, "imdecode_backend", None) or "cv2"
        kind = getattr(loader, "color_type", "color")
        turns = kind in ("color", "grayscale") and decoder in ("cv2", "pillow")
        if turns and decoder == "pillow" and not info.unusual:
            loader.imdecode_backend = "cv2"  # Pillow applies some EXIF turns that OpenCV does not
        data = loader(dict(img_path=str(photo.path), img_id=0))
        if info.orientation > 1 and not (turns or info.exif_unapplied):
            image = turn_pixels_upright(data["img"], info.orientation)
            data.update(img=image, img_shape=image.shape[:2], ori_shape=image.shape[:2])
        return data
