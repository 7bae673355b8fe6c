"""From an output folder to ``DIR/config.py`` and ``DIR/data``, saying what was chosen."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path

from ...models import store
from ...output.folder import OutputFolder
from ...output.records import Manifest
from ...utils.console import say, warn
from ...utils.errors import InputError
from ...utils.files import digest, fingerprint, write_atomic
from ..prediction.tiles import Tiling
from .config_text import Scoring, anchor_sides, config_text, most_objects
from .data_files import DataWriter
from .examples import read_examples
from .history import describe
from .holdout import Split, hold_out
from .human_masks import HumanMasks
from .plan import Plan, make_plan
from .work_folder import WorkFolder

_MOST_VALIDATED_ON_A_CPU = 100
_ENOUGH_TO_CHOOSE = 20  # held-out objects; on fewer, an early checkpoint often wins by chance


@dataclass
class Request:
    """``train``'s arguments, with absolute paths. None leaves the choice to the data."""

    out: str
    model: str
    backbone: str | None
    iters: int | None
    val: str | None
    weights: str | None
    plan_for: str | None


def labels_fingerprint(out: OutputFolder, manifest: Manifest) -> str:
    paths = (path for i in manifest["images"] for path in (out.entry_path(i), out.mask_path(i)))
    return fingerprint([digest(path.read_bytes()) for path in paths if path.is_file()])


def prepare(request: Request, folder: WorkFolder, on_gpu: bool) -> None:
    """Every check comes before the first file is written."""
    out, is_detector = OutputFolder(request.out), request.model == "mask_rcnn"
    manifest = out.finished_manifest()
    classes, supervision = manifest["classes"], manifest["recipe"]["supervision"]
    if is_detector and not manifest["recipe"]["instances"]:
        raise InputError(
            f"The `{supervision}` labels of {out.path} tell no objects apart, so they cannot train "
            "mask_rcnn. Choose deeplabv3 or pspnet."
        )
    labels, examples = labels_fingerprint(out, manifest), read_examples(out, manifest)
    human = HumanMasks(Path(request.val), out.path, classes, examples) if request.val else None
    split = hold_out(examples, human, None if on_gpu else _MOST_VALIDATED_ON_A_CPU)
    if human:
        human.attach(split.val, is_detector)
    backbone = request.backbone or ("resnet50" if on_gpu else "resnet18")
    plan = make_plan(split.train, request.model, backbone, on_gpu, request.iters)
    weights = request.weights or f"timm/{backbone}.a1_in1k"
    _say_split(split, classes)
    _say_plan(plan, weights)
    scoring = _scoring(split, is_detector, human, supervision)
    if (count := sum(len(e.objects) or 1 for e in split.val)) < _ENOUGH_TO_CHOOSE:
        scoring.best = None
        say(
            f"{count} held-out objects are too few to rank checkpoints, so the last counts as best."
        )
    else:
        say(f"The best checkpoint is chosen by {describe(scoring.best or '')[0]}.")

    folder.clear()
    writer = DataWriter(folder.data, classes, is_detector, out.stretch)
    writer.write("train", split.train, plan.pieces)
    # Without overlap, so that each pixel counts once.
    writer.write("val", split.val, plan.tiling and Tiling(plan.tiling.size * 3 // 2, 0))
    write_atomic(folder.data / "held_out.txt", (f"{example.id}\n" for example in split.val))
    source = store.pin(weights) if weights in store.PINNED else weights
    text = config_text(
        plan,
        split,
        scoring,
        classes,
        folder.path,
        None if source == "none" else source,
        out.stretch,
    )
    chosen = replace(request, backbone=backbone, weights=weights, plan_for=("cpu", "gpu")[on_gpu])
    folder.write_config(text, dict(asdict(chosen), labels=labels))


def _scoring(
    split: Split, is_detector: bool, human: HumanMasks | None, supervision: str
) -> Scoring:
    measure, val = "mask_AP" if is_detector else "mIoU", split.val
    if human and human.is_apart:
        boxes = "val.json" if all(e.objects for e in val) or is_detector else None
        say("The images of --val have no model-made masks, so no agreement is measured.")
        return Scoring(boxes, None, "truth.json", f"true_{measure}")
    if supervision != "box":
        say(f"These are `{supervision}` labels: there are no human boxes to score against.")
    true = [replace(e, labels=e.truth) for e in val if e.truth]
    checked, total = (sum(len(e.objects) for e in side) for side in (true, val))
    best = (
        f"true_{measure}" if checked and (human or 2 * checked >= total) else f"agreement_{measure}"
    )
    if true:
        say(f"{len(true)} of the {len(val)} held-out images have human masks to score against.")
    else:
        say(
            "No held-out image has human masks, so the masks are scored only by their agreement "
            "with the model-made ones. For a true score, pass --val, or review the images that "
            "data/held_out.txt lists."
        )
    boxes = "val.json" if supervision == "box" else None
    return Scoring(boxes, "val.json", "truth.json" if true else None, best)


def _say_split(split: Split, classes: list[str]) -> None:
    say(f"Training on {len(split.train)} images, and holding out {len(split.val)}: {split.origin}.")
    learned, scored = (
        {b.label for e in side for b in e.objects} for side in (split.train, split.val)
    )
    if unseen := [classes[label] for label in sorted(scored - learned)]:
        warn(f"These classes are only in held-out images, and cannot be learned: {unseen}")
    if scored and (unscored := [classes[label] for label in sorted(learned - scored)]):
        say(f"No held-out image shows {len(unscored)} classes, such as {unscored[0]!r}.")


def _say_plan(plan: Plan, weights: str) -> None:
    if not plan.on_gpu:
        say(
            "This run is sized for a CPU: small crops and a short schedule. With a GPU, or with "
            "--plan-for gpu, it gets the full ones."
        )
    rows = dict(model=f"{plan.model} on {plan.backbone}", weights=weights)
    if plan.tiling:
        rows["scale"] = f"{plan.scale:g}, at which the median object is {plan.sides[1]:.0f} pixels"
        rows["crop"] = f"{plan.crop} pixels at that scale"
        rows["tiles"] = f"{plan.tiling.size} pixels, overlapping by {plan.tiling.overlap}"
    else:
        rows["scale"] = f"whole photos, resized to {plan.crop} pixels"
    if plan.is_detector:
        rows["anchors"] = f"{', '.join(map(str, anchor_sides(plan)))} pixels at that scale"
        rows["objects"] = f"at most {most_objects(plan)} at once; the data has {plan.most_objects}"
    rows["schedule"] = f"{plan.iters} iterations of {plan.batch} images, learning rate {plan.lr:g}"
    say("\n".join(f"  {name:9}{value}" for name, value in rows.items()))
    if plan.passes < 5:
        warn(
            f"This schedule goes through the images only {plan.passes:.2g} times, so expect a weak "
            "model. A larger --iters gives a better one."
        )
    if plan.shrinkage < 0.5:
        warn(
            f"The photos differ in resolution, and their objects with them, so each is resized "
            f"whole: the largest to {plan.shrinkage:.0%} of its width. To find smaller objects in "
            "large images, predict with --tile."
        )
