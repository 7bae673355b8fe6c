"""Finding a recipe and applying the user's changes to it."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.utils import import_modules_from_strings

from ..models import store
from ..output.compat import is_earlier_default
from ..utils.errors import InputError
from ..utils.files import config_folder, fingerprint
from .options import apply_options

Recipe = dict[str, Any]


def recipe_folder() -> Path:
    return config_folder() / "_base_/recipes"


def _read(name: str | Path) -> Recipe:
    names = sorted(path.stem for path in recipe_folder().glob("[!_]*.py"))
    path = recipe_folder() / f"{name}.py" if name in names else Path(name)
    if not path.is_file():
        raise InputError(f"The recipe {name} is not a file, nor one of {', '.join(names)}.")
    try:
        recipe = Config.fromfile(path).to_dict()
    except Exception as error:  # a config is a program
        raise InputError(f"{path} cannot be read as a recipe: {error}") from error
    if "seeds" not in recipe:
        raise InputError(f"{path} has no `seeds`, so it is no recipe. Try {', '.join(names)}.")
    return recipe


def load_recipe(
    config: str | Path | Mapping[str, Any] | None = None,
    cfg_options: Mapping[str, Any] | None = None,
    supervision: str | None = None,
) -> Recipe:
    """A recipe by name, file or value, with dotted ``cfg_options`` applied and its models pinned.

    Without ``config`` it is the default for ``supervision``.
    """
    if isinstance(config, Mapping):
        recipe = copy.deepcopy(dict(config))
    else:
        recipe = _read(config or supervision or "box")
    _import_parts((cfg_options or {}).get("custom_imports") or recipe.get("custom_imports"))
    apply_options(recipe, cfg_options or {})
    if supervision and supervision != recipe["supervision"]:
        raise InputError(
            f"The recipe is for {recipe['supervision']} labels, but the supervision is "
            f"{supervision}. Change one of the two."
        )
    for part, source in store.models_in(recipe):
        part["source"] = store.pin(source)
    return recipe


def has_key(recipe: Recipe, key: str) -> bool:
    """Whether the recipe spells out this dotted key."""
    node: Any = recipe
    for part in key.split("."):
        if not isinstance(node, Mapping) or part not in node:
            return False
        node = node[part]
    return True


def replaces(recipe: Recipe, stored: Recipe) -> bool:
    """Whether ``recipe`` is a default, and ``stored`` an earlier one for the same labels."""
    if not is_earlier_default(stored):
        return False
    return fingerprint(recipe) == fingerprint(load_recipe(stored["supervision"]))


def _import_parts(custom_imports: Mapping[str, Any] | None) -> None:
    """mmengine does so for a recipe in a file, but not for one that a folder has kept."""
    try:
        import_modules_from_strings(**custom_imports or dict(imports=[]))
    except ImportError as error:
        raise InputError(
            f"The recipe's `custom_imports` cannot be imported ({error.__context__ or error}). "
            "Install that package, or add its folder to $PYTHONPATH."
        ) from error
