"""The data set from which a segmentor reads ``DIR/data``. A detector has ``CocoDataset``."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from mmengine.dataset import BaseDataset
from mmengine.registry import DATASETS

from ...utils.constants import PALETTE


@DATASETS.register_module()
class MaskListDataset(BaseDataset):
    """For mmseg: the images of the COCO file ``ann_file``, each of which names its ``mask``.

    So the images may lie anywhere, under any suffix. Other arguments are ``BaseDataset``'s.

    Args:
        ann_file: Paths in it are relative to its folder.
    """

    def __init__(self, ann_file: str, **kwargs: Any) -> None:
        super().__init__(ann_file, **kwargs)

    @property
    def metainfo(self) -> dict[str, Any]:
        found = super().metainfo
        return {"palette": PALETTE[: len(found.get("classes", ()))].tolist(), **found}

    def load_data_list(self) -> list[dict[str, Any]]:
        folder = os.path.dirname(self.ann_file)
        return [
            dict(
                img_path=os.path.join(folder, image["file_name"]),
                seg_map_path=os.path.join(folder, image["mask"]),
                reduce_zero_label=False,
                seg_fields=[],
            )
            for image in json.loads(Path(self.ann_file).read_bytes())["images"]
        ]
