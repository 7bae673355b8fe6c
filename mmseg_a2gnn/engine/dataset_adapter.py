"""Giving a stock data set our labels, whatever its images are called and wherever they lie.

Only the listing of its samples is ours. Its filters, its ``indices`` and its pipeline stay.
"""

from __future__ import annotations

import filecmp
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..structures import Sample
from ..utils.errors import InputError
from .dataset_tree import INSTANCES, MASKS, Leaf, explain_errors, map_config, path_inside, type_name
from .mmengine_adapter import reload_dataset
from .snapshot import Labels

Info = dict[str, Any]  # one item of a data set's `data_list`


def _locate(samples: list[Sample], prefix: str) -> dict[str, str]:
    """By id, the path under ``prefix`` of each image that is there itself, or as a true copy."""
    found, root = {}, Path(os.path.abspath(prefix))
    for sample in samples:
        if sample.path.is_relative_to(root):
            found[sample.id] = os.path.join(prefix, sample.path.relative_to(root))
            continue
        for depth in range(1, len(sample.path.parts)):
            path = os.path.join(prefix, *sample.path.parts[-depth:])
            if os.path.isfile(path) and (
                os.path.samefile(path, sample.path) or filecmp.cmp(path, sample.path, shallow=False)
            ):
                found[sample.id] = path
                break
    return found


class LabelledDataset:
    """Loads ``dataset``, which is ``leaf``'s and reads ``out``, with ``labels`` in its place.

    Attributes:
        semantic: It reads the masks, and not the instances.
        found: By id, the user's path of each image that lies under the data set's prefix.
        listed: The images that it lists, by that path.
        filtered: The paths of those that its ``filter_cfg`` leaves.
        unlabelled: The paths that it would have listed, but that have no labels.
    """

    def __init__(self, leaf: Leaf, dataset: Any, out: Path, labels: Labels) -> None:
        self.leaf, self.dataset, self.labels = leaf, dataset, labels
        self.semantic = leaf.label_key(out) == MASKS
        self.image_key = "img_path" if self.semantic else "img"
        self.prefix = dataset.data_prefix[self.image_key]
        self.found = _locate(labels.samples, self.prefix)
        self.listed: dict[str, Sample] = {}
        self.filtered: set[str] = set()
        self.unlabelled: list[str] = []
        self._with_masks = bool(path_inside(dataset.data_prefix.get("seg"), out))
        self._own_list, self._own_filter = dataset.load_data_list, dataset.filter_data
        paths = dict(ann_file=dataset.ann_file, data_prefix=dataset.data_prefix)
        methods = dict(load_data_list=self._list, filter_data=self._filter)
        with explain_errors(leaf.key):
            reload_dataset(dataset, **redirect_paths(paths, out, labels), **methods)

    def _list(self) -> list[Info]:
        if not (infos := self._mask_infos() if self.semantic else self._instance_infos()):
            raise self.missing_error(self.labels.samples)
        self.filtered = set(self.listed)
        return infos

    def _filter(self) -> list[Info]:
        if not (infos := self._own_filter()):
            raise InputError(f"`{self.leaf.key}.filter_cfg` drops every image. Loosen it.")
        self.filtered = {info["img_path"] for info in infos}
        return infos

    def _info(self, sample: Sample, info: Info) -> Info:
        self.listed[path := self.found[sample.id]] = sample
        info = dict(info, img_path=path)
        if self.semantic or self._with_masks:
            info["seg_map_path"] = str(self.labels.mask_path(sample))
        # `label_map` renumbers the subclass's own PNGs; ours have the config's numbers already.
        return dict(info, label_map=None) if self.semantic else info

    def _instance_infos(self) -> list[Info]:
        by_number = {s.image_id: s for s in self.labels.samples if s.id in self.found}
        infos = [info for info in self._own_list() if info["img_id"] in by_number]
        return [self._info(by_number[info["img_id"]], info) for info in infos]

    def _mask_infos(self) -> list[Info]:
        leaf, dataset, samples = self.leaf, self.dataset, self.labels.samples
        root = self.prefix or "."
        by_file = {os.path.realpath(sample.path): sample for sample in samples}
        by_name = {sample.id: sample for sample in samples if sample.id in self.found}
        for sample in list(by_name.values()):
            name = os.path.relpath(self.found[sample.id], root)
            by_name.setdefault(sample.id + sample.path.suffix, sample)
            by_name |= {name: sample, os.path.splitext(name)[0]: sample}

        pairs = []
        for info in self._own_list() if os.path.isdir(root) else []:
            name = os.path.relpath(path := info["img_path"], root)
            if match := by_file.get(os.path.realpath(path)):
                self.found[match.id] = path
            elif leaf.id_list:  # the suffix is the data set's guess, and it keeps a file's BOM
                if not (line := name.removesuffix(dataset.img_suffix).lstrip("\ufeff")):
                    continue
                match = by_name.get(line.replace("\\", "/")) or by_name.get(name)
            else:
                match = by_name.get(name)
            if match:
                pairs.append((match, info))
            else:
                self.unlabelled.append(path)
        if leaf.lists_as_stock and not leaf.id_list:
            common: Info = dict(reduce_zero_label=dataset.reduce_zero_label, seg_fields=[])
            pairs = [(sample, common) for sample in samples if sample.id in self.found]
            pairs.sort(key=lambda pair: self.found[pair[0].id])
        return [self._info(sample, info) for sample, info in pairs]

    def missing_error(self, samples: list[Sample]) -> InputError:
        """Says which setting keeps these labelled ``samples`` out of the data set."""
        key = self.leaf.key
        if samples[0].id not in self.found:
            name, folder = f"{key}.data_prefix.{self.image_key}", os.path.abspath(self.prefix)
            advice = f"`{name}` leads to {folder}, which lacks it. Correct that"
        elif ids := self.leaf.id_list:
            advice = f"`{key}.ann_file`, {ids}, lacks it. Add it if it is a training image"
        else:
            advice = f"{type_name(self.dataset)} does not list it. Change `{key}.type`"
        return InputError(
            f"{len(samples)} labelled images would not reach the model, such as {samples[0].path}. "
            f"{advice}, or give the hook a `split` that leaves it out."
        )


def attach_labels(leaves: Iterable[Leaf], out: Path, labels: Labels) -> dict[str, Any]:
    """Make ``leaves`` read ``labels`` in place of ``out``. Objects are changed in place.

    Returns:
        By key, what replaces each config among them.
    """
    new = {}
    for leaf in leaves:
        dataset = leaf.node
        if leaf.label_key(out):
            dataset = leaf.build_lazy() if leaf.is_config else dataset
            LabelledDataset(leaf, dataset, out, labels)
        elif leaf.is_config:
            dataset = redirect_paths(dataset, out, labels)
        else:
            vars(dataset).update(redirect_paths(vars(dataset), out, labels))
        if leaf.is_config:
            new[leaf.key] = dataset
    return new


def unused_labels_error(leaves: Sequence[Leaf], out: Path, detector: bool) -> InputError:
    key, name = (INSTANCES, "instances.json") if detector else (MASKS, "masks")
    now = leaves[0].paths().get(key, "not set")
    return InputError(
        f"The training set reads nothing in {out}, so the model would not see the labels. "
        f"`{leaves[0].key}.{key}` is {now}, with `data_root` joined to it. Set it to {out / name}."
    )


def redirect_paths(config: Any, out: Path, labels: Labels) -> Any:
    """``config``, with each path into the labels of ``out`` leading into ``labels``."""
    root = config.get("data_root") if isinstance(config, dict) else None

    def change(_: Any, value: Any) -> Any:
        if not isinstance(value, str | Path) or not value:
            return value
        inside = path_inside(value, out) or path_inside(os.path.join(root or "", value), out)
        if inside and (labels.folder / inside).exists():
            end = os.sep if str(value).endswith(os.sep) else ""
            return type(value)(f"{labels.folder / inside}{end}")
        return value

    return map_config(config, change)
