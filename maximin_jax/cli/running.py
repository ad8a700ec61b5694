"""What `design` and `study` share: make the call, and keep its result however it ends."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from maximin_jax.cli.console import say
from maximin_jax.cli.outputs import emit_plot
from maximin_jax.cli.settings import flag, key_of
from maximin_jax.runtime.checkpoints import ForeignCheckpointError

_STATUS = {"SIGINT": 130, "SIGTERM": 143}
# What a checkpoint records that no option sets.
_NOT_OPTIONS = {"domain": "the domain"} | {
    name: f"the library's {name}" for name in ("tau_min", "gamma", "retries", "dtype")
}


def run_and_save(
    options: Namespace,
    call: Callable[..., Any],
    save: Callable[[Any], None],
    draw: Callable[[Any], Any],
) -> int:
    """Make the `call` with the shared options, save what it found and return the exit status."""
    key = key_of(options)
    try:
        result = call(n=options.n, key=key, checkpoint=options.checkpoint)
    except ForeignCheckpointError as error:
        words = [_NOT_OPTIONS.get(name) or flag(name) for name in error.differences]
        # Another command has other settings too, and those say nothing more.
        words = ["the command"] if "call" in error.differences else words
        raise ForeignCheckpointError(error.path, words, "command") from None
    except Exception as error:
        if (partial := getattr(error, "partial_result", None)) is not None:
            save(partial)
            say("The result is unfinished: it is the best found before the error.")
        raise
    save(result)
    say(result.summary())
    if options.checkpoint and not result.finished:
        say("Run the same command again to resume.")
    # After a signal the user wants the prompt back, and a scheduler is about to kill the job.
    if result.stopped_by not in _STATUS:
        emit_plot(options.plot, lambda: draw(result))
    return _STATUS.get(result.stopped_by, 0)
