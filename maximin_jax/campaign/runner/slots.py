"""The places in a command or a template where a run's values go: `{name}` or `{name:format}`."""

import re
from collections.abc import Iterable, Mapping

# Python's formats, with a letter at the end so that `{x: 1}` in a JSON template is left alone.
_FORMAT = r"[<>^]?[-+ ]?#?0?\d{0,3}(?:\.\d{1,2})?[deEfFgGs]"

Values = Mapping[str, float | str]


class Slots:
    """Those of some variables, of `run` and of `here`. Other braces are only text."""

    def __init__(self, names: Iterable[str]) -> None:
        known = "|".join(map(re.escape, sorted({*names, "run", "here"}, key=len, reverse=True)))
        self.pattern = re.compile(rf"\{{({known})(?::({_FORMAT}))?\}}")
        self._attempt = re.compile(rf"(?<!\$)\{{(?:{known}):[^\s{{}}]{{0,12}}\}}")

    def fill(self, text: str, values: Values) -> str:
        return self.pattern.sub(lambda slot: written(values[slot[1]], slot[2]), text)

    def formats(self, text: str) -> dict[str, list[str]]:
        """The formats of each name in the text. A slot without one has an empty format."""
        found: dict[str, list[str]] = {}
        for name, form in dict.fromkeys(self.pattern.findall(text)):
            found.setdefault(name, []).append(form)
        return found

    def malformed(self, text: str) -> str | None:
        """The first slot whose format is none."""
        found = self._attempt.search(self.pattern.sub("", text))
        return found[0] if found else None


def written(value: float | str, form: str | None) -> str:
    """A value as the program gets it. Without a format, a number reads back exactly."""
    if not form:
        return value if isinstance(value, str) else repr(value)
    if form.endswith("d") and not isinstance(value, str):
        value = round(value)
    return format(value, form)
