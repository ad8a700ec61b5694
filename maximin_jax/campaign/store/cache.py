"""Fitted models in the campaign's file, so that the next process need not fit them again."""

import io
import json
from contextlib import suppress

import numpy as np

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
