"""Boxes in CSV, one a row: TensorFlow's, Roboflow's, Open Images' and their like."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....utils.errors import Unreadable
from ...text import file_name, flag, is_number, name, number, stated_size, tidy
from ..records import Annotations, Point, Record, Shape
from .csv_table import CLASS_COLUMNS, IMAGE_COLUMNS, Header, check_width, find_columns, whole_number
from .shapes import box_round, centred_box, pairs
from .source import Source

_SIZES = ("w h", "boxwidth boxheight", "width height")
_STARTS = ("xmin ymin", "minx miny", "left top", "x0 y0", "x1 y1", "xtl ytl", "x y")
_CENTRES = (
    "cx cy", "xc yc", "xcenter ycenter", "xcentre ycentre", "centerx centery", "centrex centrey",
)  # fmt: skip
#: What the columns mean, and their names. The first that fits is taken.
_LAYOUTS = [
    ("points", "x1 y1 x2 y2 x3 y3 x4 y4"),
    ("points", "x0 y0 x1 y1 x2 y2 x3 y3"),
    ("corners", "xmin ymin xmax ymax"),
    ("corners", "minx miny maxx maxy"),
    ("corners", "x0 y0 x1 y1"),
    ("corners", "x1 y1 x2 y2"),
    ("corners", "left top right bottom"),
    ("corners", "xtl ytl xbr ybr"),
    ("corners", "upperleftcornerx upperleftcornery lowerrightcornerx lowerrightcornery"),
    ("corners", "xyxy"),
    *(("centre", f"{centre} {size}") for centre in _CENTRES for size in _SIZES),
    *(("size", f"{start} {size}") for start in _STARTS for size in _SIZES),
    ("size", "xywh"),
    ("unknown", "bbox"),
]
_OTHERS = {
    "image": (*IMAGE_COLUMNS[:-2], "name", *IMAGE_COLUMNS[-2:]),
    "class": (
        *CLASS_COLUMNS,
        "name",
        "object",
        "type",
        "species",
        "classid",
        "categoryid",
        "labelid",
    ),
    "width": ("imagewidth", "imgwidth", "width"),
    "height": ("imageheight", "imgheight", "height"),
    "crowd": ("iscrowd", "isgroupof"),
    "angle": ("rotation", "angle", "theta"),
    "split": ("split", "subset", "set"),
}
_NAMES_IMAGE = re.compile("(uid|(scan|study|case|sample)id|fname|photo|picture|scan)$")
_SURE_ROWS = 20


def _image_column(words: list[str]) -> int | None:
    """One of a known name, or else the first with a name such as ``StudyInstanceUID``."""
    others = (
        i for i, w in enumerate(words) if w not in _OTHERS["class"] and _NAMES_IMAGE.search(w)
    )
    return find_columns(words, _OTHERS).get("image", next(others, None))


def _layout(words: list[str]) -> tuple[str, list[int]] | None:
    """The meaning of the columns that hold the box, and their places."""
    if _image_column(words) is None:
        return None
    places = {word: words.index(word) for word in words}
    # `bbox_width` is the box's, also beside a `width` that is the image's.
    places |= {re.sub("^b?box(?=.)", "", w): i for i, w in enumerate(words) if "box" in w[:4]}
    for meaning, names in _LAYOUTS:
        if all(word in places for word in names.split()):
            box = [places[word] for word in names.split()]
            spans = len(box) == 1 and words[box[0] + 1 : box[0] + 4] == [""] * 3
            return meaning, list(range(box[0], box[0] + 4)) if spans else box
    return None


def _header(source: Source) -> Header | None:
    if header := source.table.header(_layout):
        return header
    separator, first = source.table.without_header()
    if len(first) == 6 and (all(map(is_number, first[1:5])) or not any(first[1:])):
        return Header(separator, 0, ["image", "xmin", "ymin", "xmax", "ymax", "class"])
    return None


def owns(source: Source) -> bool:
    if (header := _header(source)) is None:
        return False
    meaning, box = _layout(header.words) or ("", [])
    # Beside clicks, a width and a height are the image's.
    may_be_clicks = [header.words[i] for i in box] == ["x", "y", "width", "height"]
    supervision = source.context.supervision
    if meaning == "unknown":
        return supervision == "box"
    return not (may_be_clicks and supervision in ("point", "scribble"))


def read(source: Source, found: Annotations) -> None:
    header = _header(source)
    assert header is not None
    meaning, box = _layout(header.words) or ("", [])
    if meaning == "unknown":
        raise Unreadable(
            "`bbox` may hold two corners, or a corner and a size. Rename the column to `bbox_xyxy` "
            "or `bbox_xywh`.",
            "two readings",
        )
    words = ["" if index in box else word for index, word in enumerate(header.words)]
    words[image := _image_column(words) or 0] = ""
    columns = find_columns(words, _OTHERS) | {"image": image}
    only_class = None if "class" in columns else source.only_class(found)

    records: dict[tuple[str, str], Record] = {}
    numeric = box * (len(box) > 1) + [columns[k] for k in ("width", "height") if k in columns]
    for line_number, cells in source.table.below(header, numeric):
        with found.entry(source.path, place := f"line {line_number}"):
            row = {key: cells[index] for key, index in columns.items()}
            key = file_name(row["image"], "the image"), row.get("split", "")
            record = records.setdefault(key, Record(source.path, [key[0]], split=key[1]))
            with found.shape(record, place):
                check_width(cells, header)
                texts = [cells[index] for index in box]
                if any(texts):  # else the row only says that the image is empty
                    label = only_class or name(whole_number(tidy(row["class"])))
                    _add(record, Shape("box", label, _points(meaning, texts), place), row)
    shapes = [shape for record in records.values() for shape in record.shapes]
    if not header.line:
        _check_corners(source, shapes)
    if shapes and all(abs(v) <= 1.5 for s in shapes for point in s.points for v in point):
        if meaning == "size" and header.words[box[0]].endswith("x"):
            _check_not_centres(shapes)
        for record in records.values():
            record.units = "fractions"
    _name_numbers(shapes, source.context.classes or [])
    found.records += records.values()


def _points(meaning: str, texts: list[str]) -> list[Point]:
    if len(texts) == 1 and len(texts := re.findall(r"[^\s,;\[\]()]+", texts[0])) != 4:
        raise Unreadable("the box must be four numbers. Correct it.", "bad value")
    values = [number(text, "a coordinate") for text in texts]
    if meaning == "points":
        return box_round(pairs(values))
    if meaning == "centre":
        return centred_box(*values)
    x, y, a, b = values
    return [(x, y), (a, b) if meaning == "corners" else (x + a, y + b)]


def _add(record: Record, shape: Shape, row: dict[str, str]) -> None:
    if number(row.get("angle") or 0, "the angle"):
        raise Unreadable(
            "has an angle, whose unit and pivot a CSV file does not tell. Give the four corners "
            "as the columns x1, y1 to x4, y4.",
            "two readings",
        )
    # Open Images writes -1 where it is not known.
    shape.crowd = row.get("crowd") != "-1" and flag(row.get("crowd"), "the crowd column")
    (x0, y0), (x1, y1) = shape.points
    size = stated_size(row.get("width"), row.get("height"))
    if size and max(abs(size[0] - (x1 - x0)), abs(size[1] - (y1 - y0))) > 1:  # not the box's
        record.size = size
    record.shapes.append(shape)


def _check_corners(source: Source, shapes: Sequence[Shape]) -> None:
    """RetinaNet's CSV has two corners and no header. Roboflow gives it a name of its own."""
    ordered = all(x0 < x1 and y0 < y1 for (x0, y0), (x1, y1) in (s.points for s in shapes))
    if source.path.name.lower() != "_annotations.csv" and not (
        ordered and len(shapes) >= _SURE_ROWS
    ):
        raise Unreadable(
            "has no header, so its numbers may be two corners, or a corner and a size. Add the "
            "line `image,xmin,ymin,xmax,ymax,class` or `image,x,y,w,h,class`.",
            "two readings",
        )


def _check_not_centres(shapes: Sequence[Shape]) -> None:
    def inside(points: list[Point]) -> bool:
        return all(-0.01 <= value <= 1.01 for point in points for value in point)

    corners = [shape.points for shape in shapes]
    centres = (centred_box(x0, y0, x1 - x0, y1 - y0) for (x0, y0), (x1, y1) in corners)
    if not all(map(inside, corners)) and all(map(inside, centres)):
        raise Unreadable(
            "its boxes only fit their images if `x` and `y` are centres. Rename those columns to "
            "`cx` and `cy`, or to `xmin` and `ymin`.",
            "two readings",
        )


def _name_numbers(shapes: Sequence[Shape], classes: list[str]) -> None:
    """Classes that are numbers stand for ``--classes``, if it shows where their count starts."""
    used = {shape.name for shape in shapes}
    counts = [{str(n): text for n, text in enumerate(classes, start)} for start in (0, 1)]
    fitting = [names for names in counts if used <= names.keys()]
    if len(fitting) == 1 and not used & set(classes):
        for shape in shapes:
            shape.name = fitting[0][shape.name]
