"""A command line as words, whose paths still lead to their files from a run's folder."""

import os
import re
import shlex
import shutil
import warnings
from collections.abc import Collection
from pathlib import Path

from maximin_jax.campaign.runner.slots import Slots, Values
from maximin_jax.campaign.runner.templates import Templates

_SHELL_WORDS = {"|", "||", "&&", ";", ">", ">>", "<", "2>", "2>&1", "&"}
# Of a word's own text, with \0 for each slot: a folder's name, or an extension.
_SPELLS_A_PATH = re.compile(r"[^\0\d][^\0]*[/\\]|/[^\0\d]|\.[A-Za-z]\w*$")


class Words:
    def __init__(self, line: str, slots: Slots, templates: Templates) -> None:
        self._slots, self._templates, self.here = slots, templates, Path.cwd()
        self.unfilled = self._split(line)
        self._check_program(self.unfilled[0])
        if operators := _SHELL_WORDS & set(self.unfilled):
            remedy = "For standard input, give stdin=FILE." if "<" in operators else ""
            warnings.warn(
                f"No shell is involved, so {self.unfilled[0]} gets {min(operators)} as a word. "
                f"{remedy or 'For a pipe or a redirection, put the command in a script.'}",
                stacklevel=5,
            )

    def filled(self, values: Values, folder: Path, results: Collection[Path]) -> list[str]:
        """The words of one run. The program's `results` are to be written in its `folder`."""
        program, *arguments = self.unfilled
        is_searched = not os.path.dirname(self._slots.fill(program, values))
        first = self._slots.fill(program, values) if is_searched else None
        rest = [self._word(word, values, folder, results) for word in arguments]
        return [first or self._word(program, values, folder, results), *rest]

    def common_arguments(self, words: list[str]) -> list[str]:
        """Those of a run's `words` that follow the program, and are the same in every run."""
        pairs = zip(self.unfilled[1:], words[1:], strict=True)
        return [
            word for raw, word in pairs if not self._slots.pattern.search(raw.replace("{here}", ""))
        ]

    def named_files(self) -> list[Path]:
        """The files, other than templates, that are the same words in every run's command.

        The program is among them only if a path names it.
        """
        program, *arguments = (each.replace("{here}", str(self.here)) for each in self.unfilled)
        parts = [part for word in arguments for part in (word, word.partition("=")[2])]
        parts += [program] if os.path.dirname(program) else []
        paths = [self.here / part for part in dict.fromkeys(parts) if not _is_number(part)]
        files = [path for path in paths if os.path.isfile(path) and os.access(path, os.R_OK)]
        return [path for path in files if self._templates.place_of(path) is None]

    def _word(self, word: str, values: Values, folder: Path, results: Collection[Path]) -> str:
        """If it names a file where the campaign started, it still does. A value is never a path."""
        masked = self._slots.pattern.sub(lambda slot: "\0" * len(slot[0]), word)
        for start in dict.fromkeys((0, masked.find("=") + 1)):
            if "\0" in masked[start:] and not _SPELLS_A_PATH.search(masked[start:]):
                continue
            option, path = (self._slots.fill(part, values) for part in (word[:start], word[start:]))
            is_path = path not in ("", ".") and Path(path) not in results and not _is_number(path)
            if is_path and os.path.exists(found := self.here / path):
                place = self._templates.place_of(found)
                return option + str(found if place is None else folder / place)
        return self._slots.fill(word, values)

    def _split(self, line: str) -> list[str]:
        """A slot keeps the spaces and quotes in its name."""
        if not isinstance(line, str) or "\0" in line:
            raise ValueError(f"The command must be one line of text, not {line!r:.60}.")
        slots = [slot[0] for slot in self._slots.pattern.finditer(line)]
        lexer = shlex.shlex(self._slots.pattern.sub("\0", line), posix=True)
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

    def _check_program(self, program: str) -> None:
        if self._slots.pattern.search(program) or shutil.which(program):
            return
        trouble = "there is no such program; check its name"
        if found := shutil.which(program, os.F_OK):
            trouble = f"it is not executable; chmod +x {found}, or name its interpreter first"
        elif os.path.isfile(program):
            remedy = "" if os.access(program, os.X_OK) else " and make it executable"
            trouble = f"it is not on the PATH; write ./{program}{remedy}, or name its interpreter"
        raise ValueError(f"Cannot run {program!r}: {trouble}.")


def _is_number(text: str) -> bool:
    """Such a word is an amount, though a folder may be named so, as OpenFOAM's times are."""
    return re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", text) is not None
