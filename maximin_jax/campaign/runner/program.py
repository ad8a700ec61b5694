"""The job of a `Command`: prepare a run's folder, start the program, and read what it left."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from maximin_jax.campaign.runner import printout, results
from maximin_jax.campaign.runner.command import Command, listed
from maximin_jax.campaign.runner.shared_files import SharedFiles, paths_in
from maximin_jax.campaign.runner.slots import Slots, Values
from maximin_jax.campaign.runner.templates import Templates, read_text, write_text
from maximin_jax.campaign.runner.words import Words
from maximin_jax.campaign.runs import (
    NO_VALUE,
    PLAIN_OUTPUT,
    RESERVED,
    Outcome,
    Point,
    Run,
    one_line,
)
from maximin_jax.io.atomic import PathLike
from maximin_jax.io.authorship import content_hash

# With less room than this, a failure is the disk's.
_FULL_DISK_BYTES = 65_536
_DETAIL_LINES = 8
_COMMAND, _STDIN, _STDOUT, _STDERR = "command.txt", "stdin.txt", "stdout.txt", "stderr.txt"
# Says which run a folder's files came from, and how that ended.
_RECEIPT = "maximin-jax.json"


class Program:
    """A command for the variables `names`, of the campaign at `path`. It is checked at once."""

    def __init__(self, command: Command, names: Sequence[str], path: PathLike | None) -> None:
        self.folder = Path(command.folder or f"{path or 'campaign'}.runs").absolute()
        self.responses = listed("responses", command.responses) or [PLAIN_OUTPUT]
        self._slots = Slots(names)
        self._templates = Templates(
            listed("templates", command.templates), self._slots, self.folder
        )
        self._words = Words(command.line, self._slots, self._templates)
        self._stdin = None if command.stdin is None else read_text(command.stdin)
        self._results = listed("result", command.result)
        texts = *self._words.unfilled, *self._templates.texts.values(), self._stdin or ""
        self.formats = self._slots.formats("\n".join([*texts, *self._results]))
        self._check_names(names, "\n".join(texts))
        self._check_files(command)
        scripts = "\n".join([*self._templates.texts.values(), self._stdin or ""])
        self._shared_paths = paths_in(scripts, self._words.here)
        self.description = self._describe(command)

    def __call__(self, number: int, point: Point) -> Outcome:
        folder, values = self._folder_of(number), self._values(number, point)
        start = time.perf_counter()
        words = self._prepare(folder, values)
        _write_receipt(folder, point)
        shared = SharedFiles([*self._words.common_arguments(words), *self._shared_paths], folder)
        status = self._start(words, folder)
        seconds = time.perf_counter() - start
        _write_receipt(folder, point, status=status, seconds=seconds)
        outcome = Outcome({}, _ending(status, folder)) if status else self._read(folder, values)
        if outcome.reason and shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
            raise OSError(f"The disk of {folder} is full; make room, then go on")
        detail = _detail(folder) if outcome.reason else ""
        changed_files = list(map(str, shared.changed()))
        return replace(outcome, seconds=seconds, detail=detail, changed_files=changed_files)

    def read_again(self, run: Run, point: Point) -> Outcome | None:
        """The responses in the files of a finished run, if they are its own and it ended well."""
        folder, outcome = self._folder_of(run.number), run.outcome
        if outcome is None or not (folder / _STDOUT).is_file():
            return None
        try:
            receipt = json.loads((folder / _RECEIPT).read_bytes())
        except FileNotFoundError:  # An earlier release made it.
            is_sound = run.origin == "run" and outcome.reason[: len(NO_VALUE)] in ("", NO_VALUE)
        except ValueError:
            return None
        else:
            is_sound = receipt == {"inputs": point, "status": 0, "seconds": outcome.seconds}
        return self._read(folder, self._values(run.number, point)) if is_sound else None

    def _describe(self, command: Command) -> str:
        """For the record of each run: the command, and a hash of each file that it depends on."""
        files = [*self._words.named_files(), *map(Path, listed("stdin", command.stdin))]
        hashes = {path.name: content_hash(path) for path in files} | self._templates.hashes()
        marks = ", ".join(f"{name} {found[:8]}" for name, found in hashes.items())
        text = f"`{command.line.strip()}`" + (f" with {marks}" if marks else "")
        return text.encode(errors="replace").decode()

    def _folder_of(self, number: int) -> Path:
        return self.folder / f"{number:04d}"

    def _values(self, number: int, point: Point) -> Values:
        return {"run": number, "here": str(self._words.here), **point}

    def _prepare(self, folder: Path, values: Values) -> list[str]:
        """No file from before may pass for a result, be it an earlier attempt's or a template."""
        attempt = 1
        while folder.exists():
            if not (aside := folder.with_name(f"{folder.name}.{attempt}")).exists():
                folder.rename(aside)
            attempt += 1
        folder.mkdir(parents=True)
        outputs = [Path(self._slots.fill(name, values)) for name in self._results]
        self._templates.write(folder, values, without=outputs)
        if self._stdin is not None:
            write_text(folder / _STDIN, self._slots.fill(self._stdin, values))
        words = self._words.filled(values, folder, outputs)
        write_text(folder / _COMMAND, shlex.join(words) + "\n")
        return words

    def _start(self, words: list[str], folder: Path) -> int:
        environment = {**os.environ, "PWD": str(folder)}
        if "-m" in words:  # Python looks for that module in the current folder.
            paths = filter(None, [str(self._words.here), os.environ.get("PYTHONPATH")])
            environment["PYTHONPATH"] = os.pathsep.join(paths)
        with (
            open(os.devnull if self._stdin is None else folder / _STDIN, "rb") as stdin,
            open(folder / _STDOUT, "wb") as stdout,
            open(folder / _STDERR, "wb") as stderr,
        ):
            try:
                return subprocess.call(
                    words, cwd=folder, env=environment, stdin=stdin, stdout=stdout, stderr=stderr
                )
            except OSError as error:
                raise ValueError(
                    f"Cannot start {words[0]}: {error.strerror}; check its name, its permission to "
                    "run and the #! line of a script."
                ) from None

    def _read(self, folder: Path, values: Values) -> Outcome:
        names = [self._slots.fill(name, values) for name in self._results]
        readings = [results.read_file(folder, name, self.responses) for name in names]
        readings = readings or [results.read_output(folder / _STDOUT, self.responses)]
        outcome = results.outcome_of(readings, self.responses)
        if not outcome.named and not all((folder / name).is_file() for name in names):
            outcome = replace(outcome, named=self._written(folder))
        return replace(outcome, reason=one_line(outcome.reason))

    def _written(self, folder: Path) -> list[str]:
        """The files that the program made."""
        places = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
        ours = (_COMMAND, _STDIN, _STDOUT, _STDERR, _RECEIPT)
        return [
            str(each) for each in places if str(each) not in ours and each not in self._templates
        ][:30]

    def _check_names(self, names: Sequence[str], text: str) -> None:
        if clash := set(self.responses) & {*RESERVED, *names}:
            raise ValueError(f"The name {min(clash)!r} is taken; give the response another.")
        unused = [f"{{{name}}}" for name in names if name not in self.formats]
        if slot := self._slots.malformed(text):
            advice = "write a format as Python does, such as 02d, .3f or 10.4E"
            if unused:
                raise ValueError(f"{slot} has no known format; {advice}.")
            warnings.warn(f"{slot} is left as it is; to have it filled in, {advice}.", stacklevel=4)
        if unused:
            message = f"Neither the command nor a template has {', '.join(unused)}"
            if strange := re.search(r"(?<!\$)\{\w+(:[\w.]+)?\}", self._slots.pattern.sub("", text)):
                raise ValueError(f"{message}, and {strange[0]} is no variable; correct the name.")
            warnings.warn(f"{message}, so the simulator will not learn of it.", stacklevel=4)

    def _check_files(self, command: Command) -> None:
        templates = [Path(path).name for path in listed("templates", command.templates)]
        ours = {_COMMAND, _STDOUT, _STDERR, _RECEIPT} | ({_STDIN} if command.stdin else set())
        if clash := ours.intersection(templates):
            raise ValueError(f"A run's folder has a {min(clash)} of its own; rename that template.")
        for name in self._results:
            if os.path.isabs(name) or ".." in Path(name).parts or "{here}" in name:
                raise ValueError(
                    f"The result {name} must lie in a run's own folder, where the program works; "
                    "give its name from there."
                )
            if name in templates:
                raise ValueError(
                    f"{name} is a template and the result, so an input could pass for a result; "
                    "have the program write to another file."
                )


def _write_receipt(folder: Path, point: Point, **ending: float) -> None:
    write_text(folder / _RECEIPT, json.dumps({"inputs": point, **ending}))


def _ending(status: int, folder: Path) -> str:
    ending = f"exit status {status}" if status > 0 else f"crash: {signal.strsignal(-status)}"
    cause = printout.cause(printout.last_lines(folder / _STDERR))
    cause = cause or printout.complaint(printout.last_lines(folder / _STDOUT))
    for spelling in (folder.resolve(), folder):  # Like failures then have like reasons.
        cause = cause.replace(f"{spelling}{os.sep}", "")
    return one_line(f"{ending}: {cause}" if cause else ending)


def _detail(folder: Path) -> str:
    tails = (printout.last_lines(folder / name)[-_DETAIL_LINES:] for name in (_STDOUT, _STDERR))
    return "\n".join([f"In {folder}:", *(line[:500] for tail in tails for line in tail)])
