"""Putting problems into words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ....structures import ParseStats, Problem, Sample
from ....utils.console import say
from ...text import show

MIN_TAGGED_IMAGES = 10


def errors_of(problems: Iterable[Problem]) -> list[Problem]:
    return [problem for problem in problems if problem.severity == "error"]


def describe(problems: Sequence[Problem], most: int | None = 10) -> str:
    """Grouped by kind, errors first, with at most ``most`` lines of each kind."""
    groups: dict[tuple[str, str], list[Problem]] = {}
    for problem in problems:
        groups.setdefault((problem.severity, problem.kind), []).append(problem)
    lines = []
    for (severity, kind), group in sorted(groups.items()):
        lines.append(f"{severity}: {kind} ({len(group)})")
        lines += [f"  {problem}" for problem in group[:most]]
        if most and len(group) > most:
            lines.append(f"  ... and {len(group) - most} more, which `a2gnn check` lists")
    return "\n".join(lines)


def report_problems(problems: Sequence[Problem]) -> None:
    """Tell the user what a run that goes ahead has repaired or left out."""
    if errors := errors_of(problems):
        say(f"Left out because of --skip-bad:\n{describe(errors, most=None)}")
    warnings = [problem for problem in problems if problem.severity == "warning"]
    if others := [problem for problem in warnings if problem.kind != "unused image"]:
        say(describe(others))
    if len(others) < len(warnings):
        say("Images that are in no annotation file are not labelled; `a2gnn check` lists them.")


def describe_stats(stats: ParseStats) -> str:
    """For each kind of thing, how many there are and what became of them."""
    lines = []
    for kind, fates in stats.counts.items():
        if counts := [f"{count} {fate}" for fate, count in fates.items() if count]:
            lines.append(f"{kind}: {sum(fates.values())} ({', '.join(counts)})")
    return "\n".join(lines)


def teaching_problems(
    samples: Sequence[Sample], classes: Sequence[str], supervision: str, file: str
) -> list[Problem]:
    """Why a set of scribbles, clicks or tags as a whole would give poor masks, or none."""
    if not any(sample.labels for sample in samples):
        message = (
            "marks no object, only background or nothing, so every mask would be empty. Mark the "
            "objects; if classes are numbers from 0, pass --background none."
        )
        return [Problem("error", "no objects", file, message)]
    if supervision == "tag":
        return _tag_problems(samples, classes, file)
    marked = {label for s in samples for label in s.tags | {mark.label for mark in s.strokes}}
    if supervision == "scribble" and 0 not in marked:
        message = (
            "has no stroke on the background, so objects may spread over it. Add some, or name "
            "their value with --background."
        )
        return [Problem("warning", "scribbles cannot teach", file, message)]
    return []


def _tag_problems(samples: Sequence[Sample], classes: Sequence[str], file: str) -> list[Problem]:
    """Tags teach by the contrast between images with a class and without it."""
    counts = Counter(label for sample in samples for label in sample.labels)
    messages = [
        f"{show(classes[label])} is on every image, so nothing tells it from the background. Add "
        "images without it, or use clicks."
        for label, count in sorted(counts.items())
        if count == len(samples)
    ]
    if rare := [classes[c] for c, count in sorted(counts.items()) if count < MIN_TAGGED_IMAGES]:
        messages.append(
            f"too few images (under {MIN_TAGGED_IMAGES}) are tagged {', '.join(map(show, rare))}, "
            "so those masks will be poor. Tag more, or use clicks."
        )
    return [Problem("warning", "tags cannot teach", file, message) for message in messages]
