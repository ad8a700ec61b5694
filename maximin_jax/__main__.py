"""Lets `python -m maximin_jax` stand for the `maximin-jax` command."""

from maximin_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
