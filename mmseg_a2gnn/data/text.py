"""The one place where annotation files are decoded and their values parsed."""

from __future__ import annotations

import codecs
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar
from xml.etree.ElementTree import Element, ParseError

import yaml
from defusedxml import DefusedXmlException, ElementTree

from ..utils.constants import MAX_ANNOTATION_BYTES, MAX_COORDINATE, MAX_NESTING, MAX_SIDE
from ..utils.errors import InputError, Unreadable

T = TypeVar("T")
Lines = list[tuple[int, str]]

#: Stands for bytes that are not UTF-8. They only stop the run if they reach a value that we use.
UNDECODED = "\U0010fffd"
NAME_THE_ENCODING = "Name the file's code page with --encoding, such as gbk, cp932 or cp1252."
codecs.register_error("a2gnn", lambda error: (UNDECODED, getattr(error, "end", 0)))
TRUE, FALSE = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no", "none", "")

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_TOO_DEEP = f"is nested more than {MAX_NESTING} deep, which no labelling tool writes."


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            state = "is a link that leads nowhere" if path.is_symlink() else "is not a file"
            raise Unreadable(f"{state}. Check the path.", "missing file")
        if path.stat().st_size > limit:
            raise Unreadable(f"is larger than {limit >> 30} GB. Split it.", "over a limit")
        return path.read_bytes()
    except OSError as error:
        raise Unreadable(f"cannot be read: {error.strerror}.") from error


def check_encoding(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        raise InputError(
            f"--encoding: {encoding!r} is not known. Name one such as gbk, cp932 or cp1252."
        ) from error


def _stated_encoding(data: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    # A declaration that could be read as ASCII is wrong if it says UTF-16.
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _is_utf8(data: bytes, other: str) -> bool:
    """Whether a file is UTF-8, in an export whose other files are in the code page ``other``."""
    try:
        text = data.decode()
    except UnicodeError:
        return False
    try:
        rival = data.decode(other)
    except UnicodeError:
        return True
    # Two-byte codes often pass for UTF-8's accented letters, but hardly ever for its longer ones.
    return len(rival) == len(data) or max(text) >= "\u0800"


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by XML's declaration, else as ``encoding`` or UTF-8."""
    data = read_bytes(path, MAX_ANNOTATION_BYTES)
    codec = _stated_encoding(data)
    if not codec and encoding and not _is_utf8(data, encoding):
        codec = encoding
    try:
        text = data.decode(codec) if codec else data.decode("utf-8", "a2gnn")
    except (UnicodeError, LookupError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise Unreadable(
            f"line {line} is not {codec} text. Save the file as UTF-8, or correct --encoding."
        ) from error
    return text.lstrip("\ufeff").rstrip("\x1a")


def split_lines(text: str) -> Lines:
    """The lines that are neither blank nor ``#`` comments, trimmed, with their numbers."""
    lines = enumerate((line.strip() for line in text.splitlines()), 1)
    return [(n, line) for n, line in lines if line and line != "#" and not line.startswith("# ")]


def read_lines(path: Path, encoding: str | None = None) -> Lines:
    return split_lines(read_text(path, encoding))


def _shallow(data: T) -> T:
    level: list[Any] = [data] if isinstance(data, list | dict) else []
    for _ in range(MAX_NESTING):
        inner = {  # by identity, since YAML's aliases can repeat a list without end
            id(child): child
            for node in level
            for child in (node.values() if type(node) is dict else node)
            if type(child) is list or type(child) is dict
        }
        if not (level := list(inner.values())):
            return data
    raise Unreadable(_TOO_DEEP, "over a limit")


def parse_json(text: str, trim: Callable[[dict[str, Any]], Any] | None = None) -> Any:
    """``trim`` sees each object as it is parsed, and may drop what is large."""
    try:
        try:
            return _shallow(json.loads(text, object_hook=trim))
        except ValueError:
            if UNDECODED not in text:
                raise
            # In GBK, Big5 and Shift JIS, a letter's second byte may be that of the backslash.
            return _shallow(json.loads(text.replace(UNDECODED + "\\", UNDECODED), object_hook=trim))
    except RecursionError as error:
        raise Unreadable(_TOO_DEEP, "over a limit") from error
    except ValueError as error:
        remedy = NAME_THE_ENCODING if UNDECODED in text else "Export it again."
        raise Unreadable(f"is not valid JSON, or is cut short: {error}. {remedy}") from error


def parse_yaml(text: str) -> Any:
    try:
        # The base loader keeps a class named `no` or `007` as it was written.
        return _shallow(yaml.load(text, yaml.BaseLoader))
    except RecursionError as error:
        raise Unreadable(_TOO_DEEP, "over a limit") from error
    except (yaml.YAMLError, ValueError) as error:
        raise Unreadable(f"is not valid YAML: {' '.join(str(error).split())}") from error


def parse_xml(text: str) -> Element:
    """The root, with tags in lower case and without namespaces."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException as error:
        raise Unreadable("declares XML entities, which are not read. Remove them.") from error
    except (ParseError, ValueError) as error:
        raise Unreadable(f"is not valid XML, or is cut short: {error}. Export it again.") from error
    level = [root]
    for _ in range(MAX_NESTING):
        for element in level:
            element.tag = element.tag.rpartition("}")[2].lower()
        if not (level := [child for element in level for child in element]):
            return root
    raise Unreadable(_TOO_DEEP, "over a limit")


def show(value: Any) -> str:
    """A value for a message: short, and without control characters."""
    if isinstance(value, list | dict):
        return f"a {type(value).__name__} of {len(value)}"
    text = repr(value.replace(UNDECODED, "?") if isinstance(value, str) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def expect(value: Any, kind: type[T], what: str) -> T:
    if not isinstance(value, kind):
        wanted = {"dict": "an object", "list": "a list", "str": "text"}[kind.__name__]
        raise Unreadable(f"{what} must be {wanted}, not {show(value)}. Correct it.", "bad value")
    return value


def fields(value: Any, what: str) -> dict[str, Any]:
    """A JSON object, with its keys in lower case."""
    return {key.strip().lower(): item for key, item in expect(value, dict, what).items()}


def keys_of(value: Any) -> set[str]:
    return set(fields(value, "")) if isinstance(value, dict) else set()


def number(value: Any, what: str) -> float:
    """A finite coordinate. A decimal comma is read, unless it could separate thousands."""
    given = value
    if isinstance(value, str) and ("," in value or not value.isascii()):
        value = unicodedata.normalize("NFKC", value).strip().replace("\u2212", "-")
        if not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value):
            value = value.replace(",", ".")
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not abs(result) <= MAX_COORDINATE:
        state = "is missing" if given in (None, "") else f"is {show(given)}"
        remedy = "Write a plain number, such as 26.7."
        if isinstance(given, str) and UNDECODED in given:
            remedy = NAME_THE_ENCODING
        raise Unreadable(f"{what} {state}. {remedy}", "bad value")
    return result


def decimal_points(texts: Iterable[str]) -> dict[str, str]:
    """Plain spellings for the numbers of a file with decimal commas, where ``1.250`` is 1250."""
    parted = [text for text in dict.fromkeys(texts) if "," in text or "." in text]
    grouped = filter(_THOUSANDS.fullmatch, parted)
    unclear = dict.fromkeys(t for t in grouped if abs(float(re.sub("[.,]", "", t))) <= MAX_SIDE)
    commas = [text for text in parted if text not in unclear and _DECIMAL_COMMA.fullmatch(text)]
    if not commas:
        return {}
    point = next((t for t in parted if t not in unclear and re.fullmatch(r"-?\d*\.\d+", t)), None)
    if point and unclear:
        raise Unreadable(
            f"has both {commas[0]} and {point}, so {next(iter(unclear))} may be a fraction, or "
            "thousands. Save it with one kind of decimal mark, and none for thousands.",
            "two readings",
        )
    return {text: text.replace(".", "").replace(",", ".") for text in [*commas, *unclear]}


def numbers(entry: Any, *keys: str) -> list[float]:
    """Some fields of a JSON object, or attributes of an XML element."""
    return [number(entry.get(key), f"`{key}`") for key in keys]


def is_number(text: str) -> bool:
    try:
        number(text, "")
    except Unreadable:
        return False
    return True


def stated_size(width: Any, height: Any) -> tuple[float, float] | None:
    """None where a tool left the size out or saved it as 0."""
    if any(v is None or (isinstance(v, str) and not v.strip()) for v in (width, height)):
        return None
    size = number(width, "width"), number(height, "height")
    return size if min(size) > 0 else None


def flag(value: Any, what: str) -> bool:
    word = str(value).strip().lower()
    if word not in TRUE + FALSE:
        raise Unreadable(f"{what} is {show(value)}. Write 0 or 1.", "bad value")
    return word in TRUE


def name(value: Any, what: str = "the class name") -> str:
    """A name as it was written, if it is one."""
    if UNDECODED in (text := file_name(value, what)):
        raise Unreadable(f"{what} {show(text)} is not UTF-8. {NAME_THE_ENCODING}", "encoding")
    return text


def file_name(value: Any, what: str) -> str:
    """As ``name``, but it may hold ``UNDECODED``: the image can often be found all the same."""
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))
    if value is None or not tidy(expect(value, str, what)):
        raise Unreadable(f"{what} is missing. Add it.", "bad value")
    if re.search(r"[\x00-\x08\x0e-\x1f\ud800-\udfff\ufffe\uffff]", value):
        raise Unreadable(f"{what} {show(value)} has control characters. Retype it.", "bad value")
    return value


def tidy(text: str) -> str:
    return " ".join(re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text)).split())
