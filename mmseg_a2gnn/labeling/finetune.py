"""Which masks teach a run, and what to tell the user about them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..output.folder import OutputFolder
from ..output.given import given_fingerprint
from ..structures import Given, Sample
from ..utils.files import fingerprint

LEAST_OBJECTS = 2  # one to learn from, and one to check that on
Lessons = dict[str, Given]


def count_objects(lessons: Mapping[str, Given]) -> int:
    return sum(drawn.teaches for given in lessons.values() for drawn in given.objects)


def choose_lessons(samples: Sequence[Sample], corrections: Mapping[str, Given | None]) -> Lessons:
    """By id, the masks that have something to teach. A correction is the later word on an image."""
    masks = {sample.id: corrections.get(sample.id, sample.given) for sample in samples}
    return {i: g for i, g in masks.items() if g and any(drawn.teaches for drawn in g.objects)}


def lessons_fingerprint(lessons: Lessons) -> str | None:
    """None if they are too few to teach."""
    if count_objects(lessons) < LEAST_OBJECTS:
        return None
    return fingerprint({image: given_fingerprint(given) for image, given in lessons.items()})


def with_lessons(samples: Sequence[Sample], lessons: Lessons) -> list[Sample]:
    """The samples as the stages are to see them: ``given`` is set on those that teach."""
    return [replace(sample, given=lessons.get(sample.id)) for sample in samples]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def teaching_notices(folder: OutputFolder, manifest: dict[str, Any]) -> Iterator[str]:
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
        yield from _results(masks, findings)


def _results(masks: str, findings: dict[str, Any]) -> Iterator[str]:
    if rough := findings.get("rough"):
        yield (
            f"Teaching passed over {_counted(rough, 'outline')} that seemed hasty, and did not "
            "follow the image's edges."
        )
    if findings["strength"]:
        yield f"The seeds learned from {masks}."
    else:
        yield (
            f"The seeds were left as they were: {masks} were too few, too rough or too unlike each "
            "other to learn from. More masks, or more careful ones, may help."
        )
    if "with_teaching" in findings:
        yield (
            f"On {findings['held_back']} of those images, each held back in turn, the seeds "
            f"scored an IoU of {findings['with_teaching']:.1f} with teaching and "
            f"{findings['without_teaching']:.1f} without. Expect about that, give or take "
            f"{findings['margin']:.1f}, on images like those."
        )
