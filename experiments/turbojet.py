"""A turbojet off its design point, by pyCycle (pip install om-pycycle "numpy<2.4").

The cycle and its design point are those of pyCycle's own simple turbojet. The ranges are this
project's choices. A run fails if Newton's method does not converge from the design point's state.
"""

import contextlib
import io
import os
import warnings
from functools import cache
from itertools import pairwise

import numpy as np

BOUNDS = {
    "altitude (ft)": (0, 40_000),
    "Mach": (0.05, 0.9),
    "thrust (lbf)": (1000, 12_000),
    "temperature offset (R)": (-27, 27),
    "inlet recovery": (0.92, 1),
}
_INPUTS = "fc.alt", "fc.MN", "balance.rhs:FAR", "fc.dTs", "inlet.ram_recovery"
_DESIGN = {
    **{"fc.alt": 0, "fc.MN": 1e-6, "balance.rhs:W": 11_800, "balance.rhs:FAR": 2370},
    **{"comp.PR": 13.5, "comp.eff": 0.83, "turb.eff": 0.86, "balance.turb_PR": 4.5},
    **{"inlet.MN": 0.6, "comp.MN": 0.02, "burner.MN": 0.02, "turb.MN": 0.4},
}
_START = {"balance.W": 168, "balance.FAR": 0.0175, "fc.balance.Pt": 14.7, "fc.balance.Tt": 518.7}
_LINKS = {
    **{"comp.trq": "shaft.trq_0", "turb.trq": "shaft.trq_1", "fc.Fl_O:stat:P": "nozz.Ps_exhaust"},
    **{"inlet.Fl_O:tot:P": "perf.Pt2", "comp.Fl_O:tot:P": "perf.Pt3", "nozz.Fg": "perf.Fg_0"},
    **{"burner.Wfuel": "perf.Wfuel_0", "inlet.F_ram": "perf.ram_drag"},
}
# At the design point and off it: each unknown, with the input that it sets and its units, then the
# quantity that it balances and the units of that.
_UNKNOWNS = {
    True: {
        "W": ("inlet.Fl_I:stat:W", "lbm/s", "perf.Fn", "lbf"),
        "FAR": ("burner.Fl_I:FAR", None, "burner.Fl_O:tot:T", "degR"),
        "turb_PR": ("turb.PR", None, "shaft.pwr_net", "hp"),
    },
    False: {
        "W": ("inlet.Fl_I:stat:W", "lbm/s", "nozz.Throat:stat:area", "inch**2"),
        "FAR": ("burner.Fl_I:FAR", None, "perf.Fn", "lbf"),
        "Nmech": ("Nmech", "rpm", "shaft.pwr_net", "hp"),
    },
}


def _cycle(is_design):
    import openmdao.api as om
    import pycycle.api as pyc

    cycle = pyc.Cycle(design=is_design, thermo_method="TABULAR", thermo_data=pyc.AIR_JETA_TAB_SPEC)
    stations = {
        "fc": pyc.FlightConditions(),
        "inlet": pyc.Inlet(),
        "comp": pyc.Compressor(map_data=pyc.AXI5, map_extrap=True),
        "burner": pyc.Combustor(fuel_type="FAR"),
        "turb": pyc.Turbine(map_data=pyc.LPT2269, map_extrap=True),
        "nozz": pyc.Nozzle(nozzType="CD", lossCoef="Cv"),
    }
    others = {
        "shaft": pyc.Shaft(num_ports=2),
        "perf": pyc.Performance(num_nozzles=1, num_burners=1),
    }
    for name, element in (stations | others).items():
        cycle.add_subsystem(
            name, element, promotes_inputs=["Nmech"] * (name in ("comp", "turb", "shaft"))
        )
    for upstream, downstream in pairwise(stations):
        cycle.pyc_connect_flow(f"{upstream}.Fl_O", f"{downstream}.Fl_I", connect_w=upstream != "fc")
    for source, target in _LINKS.items():
        cycle.connect(source, target)

    balance = cycle.add_subsystem("balance", om.BalanceComp())
    for name, (target, units, balanced, its_units) in _UNKNOWNS[is_design].items():
        least = {"turb_PR": 1.001, "Nmech": 500}.get(name, 1e-4)
        balance.add_balance(name, units=units, eq_units=its_units, lower=least)
        cycle.connect(f"balance.{name}", target)
        cycle.connect(balanced, f"balance.lhs:{name}")
    cycle.nonlinear_solver = om.NewtonSolver(
        atol=1e-8,
        rtol=1e-12,
        maxiter=15,
        solve_subsystems=True,
        max_sub_solves=100,
        err_on_non_converge=True,
    )
    cycle.linear_solver = om.DirectSolver()
    return cycle


@cache
def _engine():
    """The problem, and its state with both cycles at the design point."""
    os.environ["OPENMDAO_REPORTS"] = "0"
    import openmdao.api as om
    import pycycle.api as pyc

    model = pyc.MPCycle()
    model.pyc_add_pnt("design", _cycle(True))
    model.pyc_add_pnt("flight", _cycle(False))
    model.set_input_defaults("design.Nmech", 8070, units="rpm")
    model.pyc_add_cycle_param("burner.dPqP", 0.03)
    model.pyc_add_cycle_param("nozz.Cv", 0.99)
    model.pyc_use_default_des_od_conns()
    model.pyc_connect_des_od("nozz.Throat:stat:area", "balance.rhs:W")
    problem = om.Problem(model).setup()
    flight = {"fc.MN": 0.05, "balance.rhs:FAR": 11_000, "balance.Nmech": 8070, "turb.PR": 4.5}
    for point, values in {"design": _START | _DESIGN, "flight": _START | flight}.items():
        for name, value in values.items():
            problem.set_val(f"{point}.{name}", value)
    problem.set_solver_print(-1)
    problem.run_model()
    return problem, {
        name: np.copy(each["val"]) for name, each in model.list_outputs(out_stream=None)
    }


def fuel_flow(points):
    """In lbm/s, and NaN where the run fails. No run sees the state that another left."""
    results = np.full(len(points), np.nan)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        problem, state = _engine()
        for row, point in enumerate(points):
            for name, value in state.items():
                problem.set_val(name, value)
            for name, value in zip(_INPUTS, point, strict=True):
                problem.set_val(f"flight.{name}", value)
            with contextlib.suppress(Exception):
                problem.run_model()
                results[row] = problem.get_val("flight.burner.Wfuel").item()
    return results
