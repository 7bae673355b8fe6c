"""The page's API. ``page/types.d.ts`` describes what passes through it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from ..output.changes import mask_extents, without
from ..output.items import Item
from ..structures import IGNORE, Instance
from ..structures.instances import union
from ..utils.errors import InputError
from . import messages, tools
from .assistant import Assistant, corners_of
from .guards import MOST_REQUEST_BYTES
from .jobs import Jobs
from .messages import listed, size_of
from .photos import TILE_SIDE, MissingPhoto
from .saving import Conflict, save
from .shapes import outline, packed
from .workspace import NotThere, Paused, Workspace

_MOST_NEIGHBOURS = 1000
_STATUS = {NotThere: 404, MissingPhoto: 404, Conflict: 409, Paused: 423, InputError: 422}


class Api:
    """Each public method is the route ``api/NAME``. It gets the query, or the body's JSON."""

    READS = "status", "queue", "item", "neighbours", "choices", "crop", "tile"
    POSTS = "cards", "prepare", "tool", "save", "learn", "export"

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.jobs = workspace, Jobs(workspace)
        self.assistant = Assistant(workspace.photos, workspace.manifest["recipe"])

    def close(self) -> None:
        self.jobs.close()
        self.assistant.close()

    def _item(self, given: Any) -> Item:
        return self.workspace.item(str(given["image"]), int(given["place"]))

    def status(self, _: Any) -> dict[str, Any]:
        workspace, job = self.workspace, self.jobs.last and asdict(self.jobs.last)
        paused = self.jobs.why_paused()
        workspace.refresh()  # after the job was looked at, so that a finished one's work shows
        clicks, why_off = self.assistant.status()
        return dict(
            name=workspace.folder.path.name,
            classes=workspace.manifest["classes"],
            colours=[f"#{bytes(colour).hex()}" for colour in workspace.colours],
            hasObjects=workspace.has_objects,
            counts=workspace.queue.counts,
            loads=workspace.loads,
            paused=paused or workspace.why_paused(),
            clicks=clicks,
            whyNoClicks=why_off,
            command=self.jobs.command_to_learn(),
            job=job,
        )

    def queue(self, given: Any) -> list[tuple[str, int]]:
        filters = int(given.get("label", 0)), given.get("state", ""), given.get("name", "")
        return self.workspace.queue.order(*filters)

    def cards(self, given: Any) -> list[dict[str, Any] | None]:
        """None for an object that is there no more."""
        found = [(self.workspace.items(str(k["image"])), int(k["place"])) for k in listed(given)]
        return [items[place].card() if 0 <= place < len(items) else None for items, place in found]

    def item(self, given: Any) -> dict[str, Any]:
        item = self._item(given)
        height, width = size = size_of(item.entry)
        self.workspace.photos.read(item.entry)
        photo = dict(width=width, height=height, tileSide=TILE_SIDE, photo=item.entry["inputs"])
        parts = packed(self.workspace.parts(item), size)
        return item.card() | photo | dict(bbox=item.bbox, parts=parts)

    def neighbours(self, given: Any) -> dict[str, Any]:
        """The objects in a view, those nearest its middle first, and how many the image has."""
        view = np.array([float(given[key]) for key in ("x0", "y0", "x1", "y1")])
        items = self.workspace.items(given["image"])
        masks = [item.record for item in items if item.record]
        extents = mask_extents(masks)
        meets = ((extents[:, :2] < view[2:]) & (extents[:, 2:] > view[:2])).all(1)
        far = np.abs(extents[:, :2] + extents[:, 2:] - view[:2] - view[2:]).max(1)
        places = sorted(np.flatnonzero(meets).tolist(), key=far.__getitem__)[:_MOST_NEIGHBOURS]
        rings = (outline(Instance.from_rle(masks[place]["segmentation"])) for place in places)
        found = [
            dict(place=place, label=items[place].labels[0], rings=own)
            for place, own in zip(places, rings, strict=True)
        ]
        return dict(count=len(items), found=found)

    def choices(self, given: Any) -> list[dict[str, Any]]:
        if not (item := self._item(given)).record:
            return []
        ((label, present),) = self.workspace.parts(item).items()
        return [
            dict(source=source, parts=packed({label: mask}, size_of(item.entry)))
            for source, mask in self.assistant.choices(item, present)
        ]

    def crop(self, given: Any) -> Response:
        item, colours = self._item(given), self.workspace.colours
        parts = self.workspace.parts(item)
        extents = np.array([corners_of(item.bbox), *(p.corners for p in parts.values() if p.area)])
        box = [*extents[:, :2].min(0), *extents[:, 2:].max(0)]
        masks = [(part, colours[label]) for label, part in parts.items() if label != IGNORE]
        return _picture(
            self.workspace.photos.crop(item.entry, box, [] if "plain" in given else masks)
        )

    def tile(self, given: Any) -> Response:
        place = (int(given[key]) for key in ("level", "column", "row"))
        return _picture(self.workspace.photos.tile(self.workspace.entry(given["image"]), *place))

    def prepare(self, given: Any) -> dict[str, Any]:
        self.assistant.prepare([self._item(key) for key in listed(given, 8)])
        return {}

    def tool(self, given: Any) -> list[dict[str, Any]]:
        """The ``parts`` after a tool has worked on that of ``label``. Nothing is saved."""
        workspace, tool = self.workspace, given["tool"]
        entry = workspace.entry(str(given["image"]))
        parts = messages.read_parts(given["parts"], entry, workspace)
        label = messages.read_label(given["label"], workspace)
        box = corners_of(messages.read_bbox(given["bbox"], entry))
        region = parts.get(label, Instance())
        if tool in ("brush", "eraser"):
            width = float(np.clip(float(given["width"]), 1, 2000))
            line = tools.stroke(messages.read_points(given["points"]), width, size_of(entry))
            if tool == "eraser":  # it takes any class
                return packed({c: without(part, line) for c, part in parts.items()}, size_of(entry))
            region = union([region, line])
        elif tool == "click":
            clicks = messages.read_clicks(given["clicks"], entry)
            region = self.assistant.click(
                entry, region, box if workspace.has_objects else None, clicks
            )
        elif tool == "box":
            region = self.assistant.draw(entry, box)
        else:
            region = dict(fill=tools.filled, specks=tools.without_specks)[tool](region)
        return packed(tools.with_region(parts, label, region), size_of(entry))

    def save(self, given: Any) -> dict[str, Any]:
        workspace = self.workspace
        if reason := self.jobs.why_paused():
            raise Paused(reason)
        saved = save(workspace, [messages.read_verdict(each, workspace) for each in listed(given)])
        undo = [messages.written(verdict, workspace) for verdict in saved.undo]
        return dict(undo=undo, changed=saved.changed, counts=workspace.queue.counts)

    def learn(self, _: Any) -> dict[str, Any]:
        self.jobs.learn()
        return {}

    def export(self, given: Any) -> dict[str, Any]:
        self.jobs.export(given["format"])
        return {}


def _picture(jpeg: bytes) -> Response:
    """The page puts a version into each picture's address, so the browser may keep it."""
    return Response(
        jpeg, mimetype="image/jpeg", headers={"Cache-Control": "private, max-age=86400"}
    )


def _answer(method: Callable[[Any], Any]) -> Any:
    try:
        return method(request.get_json() if request.method == "POST" else request.args.to_dict())
    except InputError as error:
        status = next(code for kind, code in _STATUS.items() if isinstance(error, kind))
        return dict(error=str(error)), status
    except HTTPException as error:
        return dict(error=error.description), error.code
    except (ValueError, KeyError, TypeError, IndexError, OverflowError) as error:
        return dict(error=f"The request is malformed: {error}"), 400
    except OSError as error:
        return dict(error=f"{error.filename} cannot be read or written ({error.strerror})."), 507


def application(api: Api) -> Flask:
    """The page's files and ``api``, without the guards."""
    app = Flask(__name__, static_folder="page", static_url_path="/page")
    app.config["MAX_CONTENT_LENGTH"] = MOST_REQUEST_BYTES
    app.add_url_rule("/", "page", partial(app.send_static_file, "index.html"))
    for name in *api.READS, *api.POSTS:
        view, method = partial(_answer, getattr(api, name)), "POST" if name in api.POSTS else "GET"
        app.add_url_rule(f"/api/{name}", name, view, methods=[method])
    return app
