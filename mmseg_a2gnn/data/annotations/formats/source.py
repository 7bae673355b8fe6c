"""One annotation file as the formats see it: parsed on demand, and once."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from ...text import Lines, parse_json, parse_xml, parse_yaml, read_text, split_lines
from ..discovery.inventory import Inventory
from ..records import Annotations
from .csv_table import Table


@dataclass
class Context:
    """What the files of one export share.

    Attributes:
        root: ``DATA``, or its folder if it is a file.
        classes: Those of ``--classes``.
        split: The name that ``--split`` gave, unless that is a list of ids.
        outlines: Keep COCO's masks. They are most of its size, and labelling needs none.
        memo: For readers to note what they find out about a folder.
    """

    root: Path
    supervision: str = "box"
    classes: list[str] | None = None
    split: str | None = None
    encoding: str | None = None
    outlines: bool = False
    inventory: Inventory = field(default_factory=Inventory)
    memo: dict[Any, Any] = field(default_factory=dict)


@dataclass
class Source:
    """``named`` is true of the file that the user gave, and false of those found in a folder."""

    path: Path
    context: Context
    named: bool = False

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
        if "segmentation" in entry and entry.get("bbox") and not self.context.outlines:
            attributes = entry.get("attributes")
            if not (isinstance(attributes, dict) and attributes.get("rotation")):
                del entry["segmentation"]
        return entry

    def only_class(self, found: Annotations) -> str:
        """The class for a file that names none."""
        if self.context.classes and len(self.context.classes) == 1:
            return self.context.classes[0]
        message = "names no classes, so all are 'object'. To rename it, pass --classes FILE."
        found.warning("no class names", self.path, message)
        return "object"
