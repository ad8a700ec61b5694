"""A program as a simulator: fill in its words and its input file, run it, and read its output."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from maximin_jax.campaign.printout import last_lines, read_results
from maximin_jax.campaign.runs import PLAIN_OUTPUT, Outcome, Point, one_line

_MOST_TEMPLATE_BYTES = 100_000_000
# With less room than this, a failure is the disk's.
_FULL_DISK_BYTES = 65_536
_SHELL_WORDS = {"|", "||", "&&", ";", ">", ">>", "<", "2>", "2>&1", "&"}


class Command:
    """The job of a command line. Each run has a folder in `folder`, and works there."""

    def __init__(
        self,
        line: str,
        names: Sequence[str],
        responses: Sequence[str],
        templates: Sequence[str],
        folder: Path,
    ) -> None:
        self._here, self._folder = Path.cwd(), folder.absolute()
        self._responses = list(responses) or [PLAIN_OUTPUT]
        known = sorted({*names, "run", "here"}, key=len, reverse=True)
        self._slots = re.compile("|".join(re.escape(f"{{{name}}}") for name in known))
        self._words = self._split(line)
        self._templates = {Path(path).resolve(): _read_template(path) for path in templates}
        if len({path.name for path in self._templates}) < len(self._templates):
            raise ValueError("Two templates have one file name; rename one.")
        self._check(names)

    def __call__(self, number: int, point: Point) -> Outcome:
        folder, start = self._folder / f"{number:04d}", time.perf_counter()
        values = {"run": str(number), "here": str(self._here)} | {
            k: v if isinstance(v, str) else repr(v) for k, v in point.items()
        }
        self._prepare(folder, values)
        words = [self._word(at, values, folder) for at in range(len(self._words))]
        (folder / "command.txt").write_text(shlex.join(words) + "\n", "utf-8", "surrogateescape")
        out, err = folder / "stdout.txt", folder / "stderr.txt"
        with out.open("wb") as stdout, err.open("wb") as stderr:
            try:
                status = subprocess.call(
                    words,
                    cwd=folder,
                    env=self._environment(folder),
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                )
            except OSError as error:
                raise ValueError(
                    f"Cannot start {words[0]}: {error.strerror}; check its name, its permission to "
                    "run and the #! line of a script."
                ) from None
        seconds = time.perf_counter() - start
        outputs, reason = (
            ({}, _ending(status, last_lines(err))) if status else read_results(out, self._responses)
        )
        if not reason:
            return Outcome.of(outputs, seconds)
        if shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
            raise OSError(f"The disk of {folder} is full; make room, then go on")
        detail = "\n".join([f"In {folder}:", *last_lines(out), *last_lines(err)])
        return Outcome(outputs, one_line(reason), seconds, detail)

    def _split(self, line: str) -> list[str]:
        """The words, in which a name keeps its spaces and quotes."""
        slots = self._slots.findall(line)
        lexer = shlex.shlex(self._slots.sub("\0", line), posix=True)
        lexer.whitespace_split, lexer.commenters = True, ""
        lexer.escape = "" if os.name == "nt" else lexer.escape
        try:
            words = [re.sub("\0", lambda _: slots.pop(0), word) for word in lexer]
        except ValueError as error:
            raise ValueError(
                f"Cannot split the command into words: {error}; check its quotes."
            ) from None
        if not words:
            raise ValueError("The command is empty; give the program to run.")
        return words

    def _check(self, names: Sequence[str]) -> None:
        program, text = self._words[0], "\n".join([*self._words, *self._templates.values()])
        is_made = self._slots.search(program) or Path(program).resolve() in self._templates
        if not is_made and not shutil.which(program):
            remedy = f"write ./{program}, make it executable or name its interpreter first"
            remedy = remedy.replace("././", "./") if Path(program).is_file() else "check its name"
            raise ValueError(f"Cannot run {program!r}: there is no such program; {remedy}.")
        if unused := [f"{{{name}}}" for name in names if f"{{{name}}}" not in text]:
            message = f"Neither the command nor a template has {', '.join(unused)}"
            if strange := re.search(r"(?<!\$)\{\w+\}", self._slots.sub("", text)):
                raise ValueError(f"{message}, and {strange[0]} is no variable; correct the name.")
            warnings.warn(f"{message}, so the simulator will not learn of it.", stacklevel=3)
        if operators := _SHELL_WORDS & set(self._words):
            warnings.warn(
                f"No shell is involved, so {program} gets {min(operators)} as an argument. For a "
                "pipe or a redirection, put the command in a script.",
                stacklevel=3,
            )

    def _prepare(self, folder: Path, values: Mapping[str, str]) -> None:
        """An earlier attempt is moved aside, so that none of its files passes for a result."""
        attempt = 1
        while folder.exists():
            if not (aside := folder.with_name(f"{folder.name}.{attempt}")).exists():
                folder.rename(aside)
            attempt += 1
        folder.mkdir(parents=True)
        for path, text in self._templates.items():
            (folder / path.name).write_bytes(
                self._fill(text, values).encode("utf-8", "surrogateescape")
            )
            if os.access(path, os.X_OK):
                (folder / path.name).chmod(0o755)

    def _word(self, at: int, values: Mapping[str, str], folder: Path) -> str:
        """A word filled in. If it names a file where the campaign started, it still does."""
        word = self._fill(self._words[at], values)
        if self._slots.fullmatch(self._words[at]) or (at == 0 and not os.path.dirname(word)):
            return word
        option, mark, rest = word.partition("=")
        for before, path in (("", word), (option + mark, rest)):
            if path not in ("", ".") and os.path.exists(found := self._here / path):
                is_template = found.resolve() in self._templates
                return before + str(folder / found.resolve().name if is_template else found)
        return word

    def _environment(self, folder: Path) -> dict[str, str]:
        changes = {"PWD": str(folder)}
        if "-m" in self._words:  # Python looks for that module in the current folder.
            paths = filter(None, [str(self._here), os.environ.get("PYTHONPATH")])
            changes["PYTHONPATH"] = os.pathsep.join(paths)
        return {**os.environ, **changes}

    def _fill(self, text: str, values: Mapping[str, str]) -> str:
        return self._slots.sub(lambda slot: values[slot[0][1:-1]], text)


def _read_template(path: str) -> str:
    """Text that gives the same bytes again, whatever its code page and line ends."""
    if not os.path.isfile(path) or os.path.getsize(path) > _MOST_TEMPLATE_BYTES:
        raise ValueError(f"The template {path} must be a file of at most 100 MB; check its name.")
    if b"\0" in (content := Path(path).read_bytes()):
        raise ValueError(f"The template {path} is binary or UTF-16; save it as UTF-8 text.")
    return content.decode("utf-8", "surrogateescape")


def _ending(status: int, complaints: list[str]) -> str:
    ending = f"exit status {status}" if status > 0 else f"crash: {signal.strsignal(-status)}"
    return ": ".join([ending, *complaints[-1:]])
