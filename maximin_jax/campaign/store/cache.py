"""Fitted models and their errors in the campaign's file, which spare the next process a fit."""

import hashlib
import io
import json
from contextlib import suppress

import numpy as np

from maximin_jax.analysis.chance import Chance
from maximin_jax.analysis.goals import Goal, describe_goal
from maximin_jax.campaign.accuracy import Accuracy, Error
from maximin_jax.campaign.ranking import Judgement
from maximin_jax.campaign.store.database import Database
from maximin_jax.campaign.store.schema import MODELS, Arrays, Header
from maximin_jax.io.archive import DAMAGE

# Keeping a model is not worth a longer wait for the file.
_PATIENCE = 1.0


class ModelCache:
    """One model under each name. Any trouble with it costs a fit, and nothing else."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, name: str, stamp: str) -> tuple[Header, Arrays] | None:
        query = "SELECT header, arrays FROM models WHERE name = ? AND stamp = ?"
        with suppress(*DAMAGE):
            for header, content in self._database.ask(query, name, stamp):
                with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                    return json.loads(header), dict(arrays)
        return None

    def put(self, name: str, stamp: str, header: Header, arrays: Arrays) -> None:
        np.savez(stream := io.BytesIO(), allow_pickle=False, **arrays)
        row = name, stamp, json.dumps(header), stream.getvalue()
        with suppress(OSError), self._database.waiting(_PATIENCE), self._database.changing():
            self._database.ask(MODELS)
            self._database.ask("INSERT OR REPLACE INTO models VALUES (?, ?, ?, ?)", *row)

    def accuracies(self) -> list[Accuracy]:
        """In the order in which they were found."""
        header, _ = self.get("accuracy", "") or ({"log": []}, None)
        with suppress(*DAMAGE):
            return [
                Accuracy(runs, changes, {name: Error(*each) for name, each in errors.items()})
                for runs, changes, errors in header["log"]
            ]
        return []

    def last_accuracy(self, changes: int) -> Accuracy:
        """That of an earlier domain says nothing of the present one."""
        return [Accuracy(), *(each for each in self.accuracies() if each.changes == changes)][-1]

    def note(self, accuracy: Accuracy) -> None:
        """It takes the place of any that was found with as many runs."""
        log = self.accuracies()
        if json.dumps(log[-1:]) != json.dumps([accuracy]):
            earlier = [each for each in log if each.runs < accuracy.runs]
            self.put("accuracy", "", {"log": [*earlier, accuracy]}, {})

    def chances(self, goal: Goal | None, changes: int) -> dict[int, Chance]:
        """The estimates for this goal in this domain, by the number of finished runs."""
        return self._chances(_stamp(goal, changes))

    def note_chance(self, goal: Goal | None, changes: int, runs: int, chance: Chance) -> None:
        """It takes the place of any that was found with as many runs, or more."""
        log = self._chances(stamp := _stamp(goal, changes))
        if (new := {n: each for n, each in log.items() if n < runs} | {runs: chance}) != log:
            self.put("chances", stamp, {str(n): each for n, each in new.items()}, {})

    def last_judgement(self, goal: Goal | None) -> Judgement:
        if found := self.get("judgement", str(goal)):
            with suppress(*DAMAGE):
                strays, expected = found[0]["strays"], found[0]["expected"]
                return Judgement(strays, {int(column): each for column, each in expected.items()})
        return Judgement()

    def judge(self, goal: Goal | None, judgement: Judgement) -> None:
        if json.dumps(judgement) != json.dumps(self.last_judgement(goal)):
            self.put("judgement", str(goal), judgement._asdict(), {})

    def _chances(self, stamp: str) -> dict[int, Chance]:
        header, _ = self.get("chances", stamp) or ({}, None)
        with suppress(*DAMAGE):
            return {int(runs): Chance(*each) for runs, each in header.items()}
        return {}


def _stamp(goal: Goal | None, changes: int) -> str:
    return hashlib.sha256(json.dumps([describe_goal(goal), changes]).encode()).hexdigest()
