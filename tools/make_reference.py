#!/usr/bin/env python3
"""Write docs/reference.md and docs/parts.md from the parsers, signatures and docstrings.

tools/reference_notes.yaml describes what has no help text or `Args:` entry of its own.
"""

import dataclasses
import inspect
import re
import runpy
import sys
import textwrap
from argparse import SUPPRESS, ArgumentParser, _SubParsersAction
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import yaml
from mmengine import registry

from mmseg_a2gnn import A2GNNPseudoLabelHook, InputError, PseudoLabeler, plugin, predict, train
from mmseg_a2gnn.cli.main import build_parser
from mmseg_a2gnn.labeling.recipes import load_recipe, recipe_folder
from mmseg_a2gnn.models.training.trainer import Schedule
from mmseg_a2gnn.structures import PseudoLabel

TOOLS = Path(__file__).resolve().parent
NOTES = yaml.safe_load((TOOLS / "reference_notes.yaml").read_text("utf-8"))
HEADER = "<!-- Made by `python tools/make_reference.py`. Edit the code, not this page. -->"
SECTIONS = {
    "seeds": "Seeds",
    "sam2": "Seeds",
    "a2gnn.affinity": "The graph",
    "a2gnn": "Propagation",
    "refiners.crf": "Outlines",
    "refiners.sam": "Outlines",
    "refiners.instances": "Instances",
    "backbones": "Backbones",
}
FOR_TRAINING = "Parts for training configs"
LONG_TABLE = 10  # rows; a later part that takes them all points to it
FOR_THE_HOOK = "prepare", "read", "labelled"
SCRIPTS = (
    "train",
    "test",
    "predict",
    "voc_instances_to_coco",
    "train_pixel_prior",
    "train_box_prior",
)


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[cell.replace("|", r"\|") for cell in row] for row in rows]
    if not lines:
        return ""
    return "\n".join(f"| {' | '.join(row)} |" for row in [heads, ["---"] * len(heads), *lines])


def note(owner: str, key: str, own: str | None = None) -> str:
    """A note on this owner's key, or else the code's own words, or else a note on any such key."""
    if text := NOTES.get(owner, {}).get(key) or own or NOTES["anywhere"].get(key):
        return text
    raise LookupError(
        f"Nothing describes `{key}` of {owner}. Give it a help text, an entry under `Args:` in "
        "the docstring, or a line in tools/reference_notes.yaml."
    )


def read_docstring(thing: Any) -> tuple[str, dict[str, str]]:
    """Its opening paragraphs, and its entries under ``Args:`` or ``Attributes:``."""
    text = inspect.cleandoc(thing.__doc__ or "").replace("``", "`")
    summary, *rest = re.split(r"^(\w+):\n", text, flags=re.M)
    entries = {}
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title in ("Args", "Attributes"):
            for key, words in re.findall(r"^(\w+): (.*(?:\n .*)*)", textwrap.dedent(body), re.M):
                entries[key] = " ".join(words.split())
    return summary.strip(), entries


def defaults(thing: Any) -> dict[str, str]:
    """Each argument's default, with those of our base classes that ``**kwargs`` passes on."""
    factories = {
        field.name: field.default_factory()
        for field in (dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ())
        if callable(field.default_factory)
    }
    found = {}
    call = thing.__init__ if inspect.isclass(thing) else thing
    for name, argument in inspect.signature(call).parameters.items():
        if argument.kind is argument.VAR_KEYWORD:
            if inspect.isclass(thing) and is_ours(thing.__base__):
                found = defaults(thing.__base__) | found
        elif argument.kind is not argument.VAR_POSITIONAL and name != "self":
            value = factories.get(name, argument.default)
            found[name] = "required" if value is argument.empty else f"`{value!r}`"
    return found


def is_ours(thing: Any) -> bool:
    return thing.__module__.startswith("mmseg_a2gnn.")


def meaning(thing: Any, key: str) -> str:
    for owner in filter(is_ours, getattr(thing, "__mro__", [thing])):
        own = read_docstring(owner)[1].get(key)
        if own or key in NOTES.get(owner.__name__, {}):
            # BackboneModel is no public name, so the note on `backbone` stands in for it.
            own = own and re.sub(r"See `BackboneModel`", NOTES["anywhere"]["backbone"][:-1], own)
            return note(owner.__name__, key, own)
    return note(thing.__name__, key)


def key_rows(thing: Any) -> list[tuple[str, str, str]]:
    return [(f"`{key}`", value, meaning(thing, key)) for key, value in defaults(thing).items()]


def describe(title: str, thing: Any, column: str = "key") -> list[str]:
    keys = table((column, "default", "meaning"), key_rows(thing))
    return [f"### {title}", read_docstring(thing)[0], keys]


def describe_part(kind: str, name: str, part: Any, earlier: dict[str, Any]) -> list[str]:
    """As ``describe``, less the rows that one of the ``earlier`` parts has shown."""
    rows, words = key_rows(part), f"It is registered in `{kind}`."
    sizes = {
        n: len(defaults(p)) for n, p in earlier.items() if set(defaults(p)) <= set(defaults(part))
    }
    if (like := max(sizes, key=sizes.__getitem__, default=None)) and sizes[like] >= LONG_TABLE:
        rows = [row for row in rows if row not in key_rows(earlier[like])]
        words += f" It takes the keys of [{like}](#{like.lower()})"
        words += ". These are new, or differ:" if rows else "."
    return [
        f"### {name}",
        read_docstring(part)[0],
        words,
        table(("key", "default", "meaning"), rows),
    ]


def describe_command(name: str, parser: ArgumentParser) -> list[str]:
    rows, usage = [], [name]
    for action in parser._actions:
        if action.default is SUPPRESS:
            continue
        value = "|".join(map(str, action.choices or ())) or action.metavar or action.dest.upper()
        forms = {0: "", "+": f"{value} ...", "?": f"[{value}]", "*": f"[{value} ...]"}
        value = forms.get(action.nargs, value)
        flag = " ".join(filter(None, [", ".join(action.option_strings), value]))
        words = note(name, action.dest, action.help and action.help % vars(action))
        words, _, default = words.partition("; default: ")
        if action.required and action.nargs != "*":  # argparse calls a bare list required
            usage.append(flag)
            default = "required"
        elif not default and action.default not in (None, []) and action.default is not False:
            default = f"`{action.default}`"
        rows.append((f"`{flag}`", default, words[0].upper() + words[1:].rstrip(".") + "."))
    summary = (parser.description or "").split("\n\n")[0].replace("``", "`")
    return [
        f"### {name}",
        f"{summary[0].upper()}{summary[1:].rstrip('.')}: `{' '.join(usage)}`",
        table(("argument", "default", "meaning"), rows),
    ]


def script_parser(script: Path) -> ArgumentParser:
    """Runs the script's ``main`` as far as its call of ``parse_args``."""
    stop = mock.patch.object(ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit)
    with stop as parse, mock.patch.object(sys, "path", [str(TOOLS), *sys.path]):
        try:
            runpy.run_path(str(script))["main"]()
        except SystemExit:
            return parse.call_args.args[0]
    raise LookupError(f"{script} parses no arguments.")


def reference() -> Iterator[str]:
    yield from ("# Reference", HEADER, NOTES["text"]["reference"], "## The command")
    (commands,) = (a for a in build_parser()._actions if isinstance(a, _SubParsersAction))
    for name, parser in commands.choices.items():
        yield from describe_command(f"a2gnn {name}", parser)

    yield from ("## Scripts", NOTES["text"]["scripts"])
    for name in SCRIPTS:
        yield from describe_command(f"tools/{name}.py", script_parser(TOOLS / f"{name}.py"))

    yield from ("## Python", NOTES["text"]["python"])
    yield from describe("PseudoLabeler", PseudoLabeler, "argument")
    for name in vars(PseudoLabeler):
        if not name.startswith("_") and name not in FOR_THE_HOOK:
            yield from describe(f"PseudoLabeler.{name}", getattr(PseudoLabeler, name), "argument")
    fields = [(f"`{key}`", meaning(PseudoLabel, key)) for key in defaults(PseudoLabel)]
    yield from ("### What label_image returns", table(("attribute", "meaning"), fields))
    for call in train, predict:
        yield from describe(call.__name__, call, "argument")
    yield from ("### InputError", read_docstring(InputError)[0] + " It is a `ValueError`.")

    yield "## The hook"
    yield from describe("A2GNNPseudoLabelHook", A2GNNPseudoLabelHook, "argument")
    variables = [(f"`{name}`", words) for name, words in NOTES["variables"].items()]
    yield from ("## Environment variables", table(("variable", "meaning"), variables))


def registered() -> Iterator[tuple[str, str, Any]]:
    """The registry, the name and the class of each of our parts."""
    plugin.register_parts()
    import_module("mmseg_a2gnn.segmentors")
    for kind, names in sorted(vars(registry).items()):
        if isinstance(names, registry.Registry):
            yield from ((kind, n, p) for n, p in sorted(names.module_dict.items()) if is_ours(p))


def section_of(part: Any) -> str:
    _, labels, place = part.__module__.partition("mmseg_a2gnn.models.")
    if not labels:
        return FOR_TRAINING
    if fitting := [title for key, title in SECTIONS.items() if place.startswith(key)]:
        return fitting[0]
    raise LookupError(f"No section takes {part.__name__}. Add {place!r} to SECTIONS.")


def parts() -> Iterator[str]:
    yield from ("# Recipe keys and parts", HEADER, NOTES["text"]["parts"], "## A recipe's keys")
    names = sorted(path.stem for path in recipe_folder().glob("[!_]*.py"))
    recipes = {name: load_recipe(name) for name in names}
    keys = sorted({key for recipe in recipes.values() for key in recipe})
    yield table(("key", "meaning"), [(f"`{key}`", note("recipe", key)) for key in keys])

    def link(recipe: dict[str, Any], stage: str) -> str:
        part = recipe[stage]
        if (
            not part
            or part.get("iterations") == 0
            or (stage == "graph" and not recipe["propagation"])
        ):
            return "none"
        return f"[{part['type']}](#{part['type'].lower()})"

    stages = "seeds", "graph", "propagation", "crf"
    rows = [
        (f"[`{name}`](../configs/_base_/recipes/{name}.py)", *(link(recipe, s) for s in stages))
        for name, recipe in recipes.items()
    ]
    yield from ("## Which parts each recipe uses", table(("recipe", *stages), rows))
    yield from ("## The train key", *describe("Schedule", Schedule))

    sections: dict[str, list[str]] = {title: [] for title in [*SECTIONS.values(), FOR_TRAINING]}
    earlier: dict[str, Any] = {}
    for kind, name, part in registered():
        if part is not A2GNNPseudoLabelHook:
            sections[section_of(part)] += describe_part(kind, name, part, earlier)
            earlier[name] = part
    for title, blocks in sections.items():
        yield from (f"## {title}", *blocks)


def pages() -> dict[Path, str]:
    made = {"reference.md": reference(), "parts.md": parts()}
    return {
        TOOLS.parent / "docs" / name: "\n\n".join(filter(None, map(str.strip, blocks))) + "\n"
        for name, blocks in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
        print(path)
