"""Which recipe a run uses. With none named, the first of these rules that fits wins:

1. A folder that was made with models from the hub keeps its recipe.
2. A new folder, with no ``cfg_options``, gets the caller's best recipe whose models are in reach.
3. All else gets the recipe that is named after the supervision, and needs no download.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..models import store
from ..output.layout import Layout
from ..output.records import KeptRecipe
from ..utils.console import say, warn
from ..utils.dist import Team
from ..utils.errors import InputError, ModelOutOfReach
from .recipes import Recipe, has_key, load_recipe


@dataclass(frozen=True)
class Caller:
    """What differs between the command, the hook and Python.

    Attributes:
        best: For each supervision, the recipes that a new folder gets, the best first.
        naming: How its user names a recipe.
        must_name: Parts that it uses only in a named recipe, though a folder was made with them.
    """

    best: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    naming: str = 'config="{}"'
    must_name: tuple[str, ...] = ()


_KINDS = "box", "scribble", "point", "tag"
COMMAND = Caller({kind: (f"{kind}_sam2", f"{kind}_dino") for kind in _KINDS}, naming="--config {}")
# A researcher's config must never turn, unasked, to a model that has seen masks.
HOOK = Caller({kind: (f"{kind}_dino",) for kind in _KINDS}, must_name=("SAM2",))
PYTHON = Caller()


class Request(NamedTuple):
    """What the user said about the recipe."""

    config: str | Path | Mapping[str, Any] | None = None
    cfg_options: Mapping[str, Any] | None = None
    supervision: str | None = None

    @property
    def default(self) -> str:
        return self.supervision or "box"

    def is_for_a_kept_recipe(self) -> bool:
        """Whether the options' keys are not the default's, but those of a recipe of rule 1."""
        if self.config or not (keys := self.cfg_options):
            return False
        better = COMMAND.best.get(self.default, ())
        fits = (all(has_key(r, key) for key in keys) for r in map(load_recipe, better))
        default = load_recipe(self.default)
        return not all(has_key(default, key) for key in keys) and any(fits)


class Choice(NamedTuple):
    """A run's recipe, before its models are known to be in reach.

    Attributes:
        kept: What the folder is to keep for rule 1.
        notice: Tells the user of the choice.
        fallbacks: The recipes to try in turn, if its models are out of reach.
    """

    recipe: Recipe
    kept: KeptRecipe | None = None
    notice: str = ""
    fallbacks: tuple[str, ...] = ()


def as_requested(request: Request) -> Choice:
    """The choice without regard to any folder."""
    recipe = load_recipe(*request)
    if not any(store.models_in(recipe)):
        return Choice(recipe)
    name = "" if isinstance(request.config, Mapping) else str(request.config or request.default)
    return Choice(recipe, KeptRecipe(name=name, recipe=recipe))


def choose_recipe(request: Request, out: str | Path, caller: Caller, team: Team) -> Choice:
    """Call it on every rank. Rank 0 looks at the folder for all."""
    if request.config or isinstance(request.config, Mapping):
        return as_requested(request)
    folder = Layout(out)
    kept, is_new = team.on_first(lambda: (_kept_by(folder), folder.is_new()))
    if kept:
        return _kept_choice(request, kept, folder, caller)
    best = caller.best.get(request.default, ())
    if best and is_new and not request.cfg_options:
        return _first_of(*best, request.default)
    choice = as_requested(request)
    if not best:
        return choice
    cause = "its options are changed" if is_new else f"{folder.path} has been labelled before"
    return choice._replace(
        notice=f"Using the recipe {request.default}, since none is named and {cause}. For better "
        f"masks, add {caller.naming.format(best[0])}."
    )


def within_reach(choice: Choice, team: Team) -> Choice:
    """Announce the choice, and fall back if it may. Call it on every rank: all end with one."""
    silence = None
    while choice.kept and choice.fallbacks:
        fault, silence = _out_of_reach(choice.recipe, silence)
        if not (faults := list(filter(None, team.exchange(fault)))):
            break
        warn(
            f"The recipe {choice.kept['name']} cannot be used, so this run uses "
            f"{choice.fallbacks[0]}, whose masks are less good. {faults[0]}"
        )
        choice = _first_of(*choice.fallbacks)
    if choice.notice:
        say(choice.notice)
    return choice._replace(notice="", fallbacks=())


def _first_of(name: str, *fallbacks: str) -> Choice:
    choice, notice = as_requested(Request(name)), f"Using the recipe {name}"
    if fallbacks and "SAM2" in _models_of(choice.recipe):
        notice += (
            ", which has Segment Anything in it. The recipe in which no model has seen a mask is "
            f"{COMMAND.naming.format(fallbacks[0])}."
        )
    return choice._replace(notice=notice, fallbacks=fallbacks)


def _models_of(recipe: Recipe) -> set[str]:
    return {part["type"] for part, _ in store.models_in(recipe)}


def _out_of_reach(recipe: Recipe, silence: str | None) -> tuple[str | None, str | None]:
    """The fault, if any, and ``silence``: that of a hub that timed out, and is not asked again."""
    for _, source in store.models_in(recipe):
        if silence and store.is_on_hub(source) and not store.stored_folder(*source.split("@")):
            return silence, silence
        start = time.monotonic()
        try:
            store.model_folder(source)
        except ModelOutOfReach as error:
            return str(error), str(error) if time.monotonic() - start > store.PATIENCE / 2 else None
    return None, silence


def _kept_by(folder: Layout) -> KeptRecipe | None:
    manifest = folder.previous_manifest()
    if kept := folder.kept_recipe():
        return kept
    if manifest and any(store.models_in(manifest["recipe"])):
        return KeptRecipe(name="", recipe=manifest["recipe"])
    return None


def _kept_choice(request: Request, kept: KeptRecipe, folder: Layout, caller: Caller) -> Choice:
    name, kind = kept["name"], kept["recipe"]["supervision"]
    title = f"the recipe {name}, which" if name else "the recipe that"
    naming = caller.naming.format(name or "RECIPE")
    if _models_of(kept["recipe"]) & set(caller.must_name):
        raise InputError(
            f"{folder.path} was labelled with Segment Anything, which has learned from human "
            f"masks. To go on with {title} made it, name it: {naming}. For labels in which no "
            "model has seen a mask, name another folder as `out`."
        )
    if request.supervision not in (None, kind):
        raise InputError(
            f"{folder.path} was made from {kind} labels. Name a new folder, or label this one "
            f"again with {caller.naming.format(request.supervision)}."
        )
    recipe = load_recipe(kept["recipe"], request.cfg_options)
    changes = ", changed for this run only" if request.cfg_options else ""
    return Choice(recipe, kept, f"Going on with {title} made {folder.path}{changes}")
