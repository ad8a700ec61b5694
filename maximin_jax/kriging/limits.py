"""How many runs a fit takes."""

from maximin_jax.gp.fitting import MOST_POINTS

# A surrogate factorises the matrix of several models, and inverts it for each fold.
MOST_SURROGATE_RUNS = 5_000
# So many rows from the top of a huge table show that it is too large, without a long wait.
ENOUGH_TO_REFUSE = 2 * MOST_POINTS


def check_run_count(count: int, is_all: bool = True) -> None:
    """`count` is the number of distinct runs, in all of a table or in a part of it."""
    if count > MOST_POINTS:
        raise ValueError(
            f"Kriging fits at most {MOST_POINTS:,} points, as its memory grows with n² and its "
            f"time with n³, and there are {'' if is_all else 'at least '}{count:,}; "
            "fit a well-spread subset."
        )


def check_surrogate_runs(count: int, is_all: bool = True) -> None:
    """`count` includes repeats."""
    if count > MOST_SURROGATE_RUNS:
        raise ValueError(
            f"A surrogate takes at most {MOST_SURROGATE_RUNS:,} runs, and there are "
            f"{'' if is_all else 'at least '}{count:,}; average the repeats, fit a well-spread "
            f"subset, or use plain kriging, which takes {MOST_POINTS:,}."
        )
