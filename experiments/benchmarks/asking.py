"""What choosing a batch costs, in time and memory, on the aircraft.

    python -m experiments.benchmarks.asking [--runs 300] [--whole]

Run it in a new process without a compilation cache. The earlier runs are Sobol' points of which two
thirds work, as in a campaign. The baseline is a fit of `mx.Kriging` to those that work.
"""

import argparse
import resource
import time
import warnings

import jax
import numpy as np
import pandas as pd

import maximin_jax as mx
from experiments import common
from experiments.benchmarks.campaign import conduct
from experiments.simulators import JUDGED


def earlier_runs(count, key):
    box = JUDGED["aircraft"].domain()
    points = mx.baselines.sobol(box, 4 * count, key)
    runs = pd.DataFrame(points, columns=box.names).assign(y=JUDGED["aircraft"].run(points))
    worked, failed = runs.dropna()[: 2 * count // 3], runs[runs.y.isna()]
    return box, pd.concat([worked, failed[: count - len(worked)]]).sample(frac=1, random_state=key)


def timed(label, work):
    compiled, start = [], time.perf_counter()

    def listen(event, *_, **__):
        compiled.append(event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{label}: {time.perf_counter() - start:.2f} s, {sum(compiled)} compilations, {peak:.2f} GB"
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--whole", action="store_true", help="time a campaign of so many runs")
    options = parser.parse_args(arguments)
    print(common.machine())
    if options.whole:
        return timed("campaign", lambda: conduct(JUDGED["aircraft"], 0, options.runs).surrogate)
    for key in range(2):
        box, runs = earlier_runs(options.runs, key)
        campaign = mx.Campaign(box)
        campaign.tell(runs)
        timed("ask(30), with every model to fit", lambda: campaign.ask(30))  # noqa: B023
    timed("ask(17), with 30 pending", lambda: campaign.ask(17))
    pending = campaign.runs.query("status == 'pending'")[:20]
    campaign.tell(
        {"run": pending.run, "y": JUDGED["aircraft"].run(np.array(pending[list(box.names)]))}
    )
    timed("ask(30), after 20 more results", lambda: campaign.ask(30))
    timed("the surrogate", lambda: campaign.surrogate)
    for _ in range(2):
        timed("Kriging", lambda: mx.Kriging().fit(runs.dropna().drop(columns="y"), runs.y.dropna()))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
