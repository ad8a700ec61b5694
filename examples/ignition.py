"""A surrogate of hydrogen's ignition delay, by Cantera (pip install cantera).

    python examples/ignition.py [BUDGET]

A mixture that does not ignite within 10 ms is a failed run. Stop it at any time: the same command
goes on from ignition.db.
"""

import sys

import cantera

import maximin_jax as mx

BOUNDS = {"T (K)": (800, 1400), "p (bar)": (0.3, 30), "phi": (0.2, 3), "argon": (0, 15)}
LONGEST_DELAY = 0.01
IGNITION_RISE = 200


def ignition_delay(point):
    """The time at which the mixture has warmed by 200 K, at constant volume."""
    gas = cantera.Solution("h2o2.yaml")
    gas.TP = point["T (K)"], 1e5 * point["p (bar)"]
    gas.set_equivalence_ratio(point["phi"], "H2", {"O2": 1, "AR": point["argon"]})
    reactor = cantera.IdealGasReactor(gas, clone=False)
    network, goal = cantera.ReactorNet([reactor]), gas.T + IGNITION_RISE
    while network.time < LONGEST_DELAY:
        time, temperature = network.time, reactor.T
        network.step()
        if goal <= reactor.T:
            delay = time + (network.time - time) * (goal - temperature) / (reactor.T - temperature)
            if delay < LONGEST_DELAY:
                return {"delay (ms)": 1000 * delay}
    raise RuntimeError("no ignition in 10 ms")


if __name__ == "__main__":
    campaign = mx.Campaign(mx.Domain(BOUNDS), "ignition.db")
    campaign.run(ignition_delay, budget=int(sys.argv[1]) if sys.argv[1:] else 120, workers=2)
    campaign.report("ignition.html")
    print(campaign.summary())
    print(campaign.surrogate.interval({"T (K)": 1200, "p (bar)": 5, "phi": 1, "argon": 5}))
