"""Learning and exporting, each in a process of its own, so that the page stays quick."""

from __future__ import annotations

import re
import shlex
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from typing import Any

from ..utils.errors import InputError
from .workspace import Workspace

_BAR = re.compile(r"(.+?): +(\d+)%\|.*? left\] *")  # as `console.progress` draws it


@dataclass
class Job:
    """``step`` is what it is doing, of which ``percent`` is done. ``lines`` are what it said."""

    number: int
    kind: str
    running: bool = True
    failed: bool = False
    step: str = "starting"
    percent: int | None = None
    lines: list[str] = field(default_factory=list)


class Jobs:
    """Runs one at a time, and remembers the ``last``."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._lock = workspace, threading.Lock()
        self._process: subprocess.Popen[str] | None = None
        self.last: Job | None = None

    def why_paused(self) -> str:
        """Why edits must wait, or nothing."""
        if not (self.last and self.last.running):
            return ""
        doing = "The model is learning" if self.last.kind == "learn" else "The export is running"
        return f"{doing}. You can look, and edit again when it ends."

    def command_to_learn(self) -> str:
        """What the user must run, for a folder that does not record its input. Else nothing."""
        if "input" in self._workspace.manifest:
            return ""
        return shlex.join(["a2gnn", "label", "DATA", "--out", str(self._workspace.folder.path)])

    def learn(self) -> None:
        if command := self.command_to_learn():
            raise InputError(f"This folder does not record its input. Run: {command}")
        self._start("learn", "learn")

    def export(self, form: str) -> None:
        if form not in ("coco", "yolo"):
            raise ValueError("the format is neither coco nor yolo")
        target = self._workspace.folder.path / "exports" / time.strftime(f"{form}-%Y%m%d-%H%M%S")
        self._start("export", form, str(target))

    def _start(self, kind: str, *arguments: str) -> None:
        command = [sys.executable, "-m", f"{__package__}.worker", str(self._workspace.folder.path)]
        with self._lock:
            if reason := self.why_paused():
                raise InputError(reason)
            pipes: dict[str, Any] = dict(stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
            self._process = subprocess.Popen(
                [*command, *arguments], encoding="utf-8", errors="replace", **pipes
            )
            self.last = Job(self.last.number + 1 if self.last else 1, kind)
            threading.Thread(
                target=self._follow, args=(self._process, self.last), daemon=True
            ).start()

    def _follow(self, process: subprocess.Popen[str], job: Job) -> None:
        with process:
            for line in filter(None, map(str.strip, process.stdout or ())):
                if bar := _BAR.match(line):
                    job.step, job.percent, line = bar[1], int(bar[2]), line[bar.end() :]
                if line:
                    job.lines = [*job.lines[-30:], line]
        job.failed, job.running = process.returncode != 0, False

    def close(self) -> None:
        """A run that is stopped goes on from there the next time."""
        if self._process:
            self._process.terminate()
