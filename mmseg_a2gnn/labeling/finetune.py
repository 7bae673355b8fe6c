"""Which masks teach a run, and what to tell the user about them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..output.folder import OutputFolder
from ..output.given import given_fingerprint
from ..output.records import Manifest
from ..structures import GivenMasks, Sample
from ..utils.files import fingerprint

LEAST_OBJECTS = 2  # one to learn from, and one to check that on
TeachingMasks = dict[str, GivenMasks]


def count_objects(teaching: Mapping[str, GivenMasks]) -> int:
    return sum(drawn.teaches for given in teaching.values() for drawn in given.objects)


def teaching_masks(
    samples: Sequence[Sample], corrections: Mapping[str, GivenMasks | None]
) -> TeachingMasks:
    """By id, the masks that have something to teach. A correction is the later word on an image."""
    masks = {sample.id: corrections.get(sample.id, sample.given) for sample in samples}
    return {i: g for i, g in masks.items() if g and any(drawn.teaches for drawn in g.objects)}


def masks_fingerprint(teaching: TeachingMasks) -> str | None:
    """None if they are too few to teach."""
    if count_objects(teaching) < LEAST_OBJECTS:
        return None
    return fingerprint({image: given_fingerprint(given) for image, given in teaching.items()})


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def teaching_notices(folder: OutputFolder, manifest: Manifest) -> Iterator[str]:
    if given := [i for i in manifest.get("given", {}) if not folder.entry(i)["corrected"]]:
        yield f"Your masks for {_counted(len(given), 'image')} are in the output as you drew them."
    if not (lessons := manifest.get("lessons")):
        if given or any(folder.entry(image)["corrected"] for image in manifest["images"]):
            yield (
                "None of your masks or corrections teaches. An object does if you drew or changed "
                "its outline, and that is no rectangle and stays near its box."
            )
        return
    masks = f"the masks of {_counted(lessons['objects'], 'object')}"
    masks += f" in {_counted(lessons['images'], 'image')}"
    if lessons["fingerprint"] is None:
        yield "One mask is too little to learn from safely. Give or correct a few more."
    elif lessons["fingerprint"] != manifest.get("taught"):
        yield f"The stages have not learned from {masks}. Run without --update to teach them."
    elif not (findings := folder.findings("seeds", manifest["stages"]["seeds"])):
        if "graph" in manifest["stages"] and manifest["recipe"]["graph"].get("train"):
            yield (
                f"This recipe's seeds cannot learn from masks, so {masks} taught only the affinity "
                "CNN, which changes little. The default recipes learn more from them."
            )
        else:
            yield f"No stage of this recipe can learn from {masks}. The default recipes can."
    else:
        yield _result(masks, findings)


def _result(masks: str, findings: dict[str, Any]) -> str:
    """One sentence. A score is promised only for seeds that changed."""
    if rough := findings.get("rough"):
        masks += f" (less {_counted(rough, 'outline')} that did not follow the image's edges)"
    if not findings["strength"]:
        return (
            f"The seeds were left as they were, since {masks} were too few, too rough or too "
            "unlike each other to improve them."
        )
    if "with_teaching" not in findings:
        return f"The seeds learned from {masks}."
    before, after = findings["without_teaching"], findings["with_teaching"]
    scores = (
        f"on {findings['held_back']} of those images, each held back in turn, they scored an IoU "
        f"of {after:.1f} with teaching and {before:.1f} without, give or take "
        f"{findings['margin']:.1f}"
    )
    if after <= before:
        return f"The seeds moved only a little towards {masks}, which showed no gain: {scores}."
    return f"The seeds learned from {masks}: {scores}."
