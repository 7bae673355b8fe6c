"""``DIR/index.html``: one file with a run's curves, its figures by class, and its predictions."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import cv2
import numpy as np

from ...data.images.reading import read_image
from ...ops.image import resize, resize_labels
from ...structures import IGNORE, Instance
from ...utils.files import write_atomic
from .history import History, describe
from .metric import CocoFile

_SIDE, _SURE = 420, 0.3
_COLOURS = np.array(
    [[0, 200, 255], [255, 70, 200], [150, 255, 0], [255, 170, 0], [160, 120, 255], [0, 255, 190]]
)


def comparison(sample: Any, file: CocoFile, image: dict[str, Any], stretch: str) -> list[str]:
    """An image's name, and its labels and the prediction in ``sample`` as base64 JPEGs."""
    photo = read_image(Path(sample.img_path), stretch)
    if "pred_sem_seg" in sample:
        labels, found = file.labels(image), sample.pred_sem_seg.data[0].byte().numpy()
        sides = [(labels, labels), (found, found)]
    else:
        own = (a for a in file.data["annotations"] if a["image_id"] == image["id"])
        given = [(a["category_id"], Instance.from_rle(a["segmentation"])) for a in own]
        sure = sample.pred_instances[sample.pred_instances.scores >= _SURE].numpy()
        predicted = list(zip(sure.labels + 1, map(Instance.of, sure.masks), strict=True))
        sides = [_painted(objects, photo.shape[:2]) for objects in (given, predicted[::-1])]
    zoom = _SIDE / max(photo.shape[:2])
    height, width = (max(round(side * zoom), 1) for side in photo.shape[:2])
    small = resize(photo, (height, width))
    return [image["source"], *(_tinted(small, *side) for side in sides)]


def _painted(objects: Sequence[tuple[int, Instance]], shape: Any) -> tuple[np.ndarray, np.ndarray]:
    """``(H, W)`` classes, and ``(H, W)`` numbers that differ between neighbours."""
    labels, numbers = np.zeros((2, *shape), np.uint8)
    for index, (label, region) in enumerate(objects):
        region.paint(labels, label)
        region.paint(numbers, index % 255 + 1)
    return labels, numbers


def _tinted(photo: np.ndarray, labels: np.ndarray, numbers: np.ndarray) -> str:
    labels, numbers = (resize_labels(each, photo.shape[:2]) for each in (labels, numbers))
    edges = cv2.morphologyEx(numbers, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) > 0
    weight = (np.where(edges, 1, 0.25) * ((labels > 0) & (labels != IGNORE)))[..., None]
    picture = photo * (1 - weight) + _COLOURS[(labels.astype(int) - 1) % len(_COLOURS)] * weight
    data = cv2.imencode(".jpg", picture[..., ::-1].astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 85])
    return base64.b64encode(data[1].tobytes()).decode()


def _curve(title: str, points: Sequence[Sequence[float]], best: int) -> str:
    """Both axes start at 0. A dashed line marks the best checkpoint."""
    last, top = max(best, *(x for x, _ in points)), max(1e-3, *(y for _, y in points))
    places = [(round(40 + 270 * x / last, 1), round(140 - 130 * y / top, 1)) for x, y in points]
    dots = "".join(f'<circle cx="{x}" cy="{y}" r="2.5"/>' for x, y in places if len(places) < 30)
    return (
        f'<figure><figcaption>{escape(title)}</figcaption><svg viewBox="0 0 320 160" role="img" '
        f'aria-label="{escape(title)} by iteration"><path class="axes" d="M40 10V140H310"/>'
        f'<path class="best" d="M{40 + 270 * best / last:.1f} 10V140"/>'
        f'<polyline points="{" ".join(f"{x},{y}" for x, y in places)}"/>{dots}'
        f'<text x="35" y="14">{top:.3g}</text><text x="35" y="143">0</text>'
        f'<text x="310" y="155">iteration {last:.0f}</text></svg></figure>'
    )


def _row(cells: Sequence[str], tag: str = "td") -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def write_page(folder: Path, history: History) -> None:
    best, tables = history.best, history.best["per_class"]
    tiles = [
        f"<p><b>{value:.1f}</b> {escape(title)}<br><small>{escape(against)}</small></p>"
        for key, value in best["scores"].items()
        for title, against in [describe(key)]
    ]
    curves = {"training loss": history.losses}
    for key in best["scores"]:
        curves[describe(key)[0]] = [[row["iter"], row[key]] for row in history.scores if key in row]
    rows = [_row(["class", *(describe(key)[0] for key in tables)], "th")]
    for name in dict.fromkeys(name for table in tables.values() for name in table):
        rows.append(
            _row([name, *(f"{t[name]:.1f}" if name in t else "–" for t in tables.values())])
        )
    pictures = [
        f"<figure><figcaption>{escape(name)}</figcaption>"
        f'<img alt="labels" src="data:image/jpeg;base64,{labels}">'
        f'<img alt="prediction" src="data:image/jpeg;base64,{found}"></figure>'
        for name, labels, found in best["pictures"]
    ]
    choice = "It is the last checkpoint. On so few objects, the scores are rough."
    if key := best["chosen_by"]:
        choice = f"Those images chose it, by {describe(key)[0]}, so expect a little less on others."
    page = Template(Path(__file__).with_name("templates").joinpath("page.html").read_text("utf-8"))
    text = page.substitute(
        name=escape(folder.name),
        checkpoint=escape(best["checkpoint"]),
        choice=escape(choice),
        tiles="".join(tiles),
        curves="".join(_curve(title, line, best["iter"]) for title, line in curves.items() if line),
        rows="".join(rows),
        pictures="".join(pictures),
    )
    write_atomic(folder / "index.html", text.encode(errors="replace"))
