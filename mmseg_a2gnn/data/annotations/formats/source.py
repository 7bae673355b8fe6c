"""One annotation file as the formats see it: parsed on demand, and once."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from ...classes import BACKGROUND
from ...names import ends_in_word, without_label_suffix
from ...text import Lines, parse_json, parse_xml, parse_yaml, read_text, split_lines
from ..discovery.inventory import Inventory
from ..discovery.splits import IdList
from ..records import Annotations
from .csv_table import Table


@dataclass(frozen=True)
class Context:
    """An export, and what the user said about it.

    Attributes:
        data: ``DATA`` or one ``--weak``: a file or a folder.
        classes: Those of ``--classes``.
        split: The name that ``--split`` gave, unless that is a list of ``ids``.
        outlines: Keep COCO's masks. They are most of its size, and labelling needs none.
        images: The folder of ``--images``.
        lists_background: ``--classes`` starts with it, and so tells how classes are numbered.
        cache: What readers have found out about a folder.
    """

    data: Path
    supervision: str = "box"
    classes: list[str] | None = None
    split: str | None = None
    encoding: str | None = None
    outlines: bool = False
    ids: IdList | None = None
    images: Path | None = None
    lists_background: bool = False
    inventory: Inventory = field(default_factory=Inventory)
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    @cached_property
    def root(self) -> Path:
        return self.data if self.data.is_dir() else self.data.parent

    @property
    def files(self) -> list[Path]:
        return self.inventory.under(self.data) if self.data == self.root else [self.data]


@dataclass
class Source:
    path: Path
    context: Context

    @property
    def named(self) -> bool:
        """Whether the user gave this very file, and not its folder."""
        return self.path == self.context.data

    @cached_property
    def text(self) -> str:
        return read_text(self.path, self.context.encoding)

    @cached_property
    def lines(self) -> Lines:
        return split_lines(self.text)

    @cached_property
    def xml(self) -> Element:
        return parse_xml(self.text)

    @cached_property
    def yaml(self) -> Any:
        return parse_yaml(self.text)

    @cached_property
    def table(self) -> Table:
        return Table(self.text)

    @cached_property
    def json(self) -> Any:
        return parse_json(read_text(self.path, self.context.encoding), self._trim)

    def _trim(self, entry: dict[str, Any]) -> dict[str, Any]:
        if "imageData" in entry:
            entry["imageData"] = bool(entry["imageData"])
        wanted = self.context.outlines or self.context.supervision == "scribble"
        if "segmentation" in entry and entry.get("bbox") and not wanted:
            attributes = entry.get("attributes")
            if not (isinstance(attributes, dict) and attributes.get("rotation")):
                del entry["segmentation"]
        return entry

    def image_names(self) -> list[str]:
        """For a file that is named after its image, perhaps with a class or ``_labels`` added."""
        stem, classes = self.path.stem, [BACKGROUND, *(self.context.classes or [])]
        plain = without_label_suffix(stem)
        ends = [name for name in classes if ends_in_word(plain, name)]
        return list(dict.fromkeys([stem, plain, *(plain[: -len(name) - 1] for name in ends)]))

    def only_class(self, found: Annotations) -> str:
        """The class for a file that names none."""
        if self.context.classes and len(self.context.classes) == 1:
            return self.context.classes[0]
        message = "names no classes, so all are 'object'. To rename it, pass --classes FILE."
        found.warning("no class names", self.path, message)
        return "object"
