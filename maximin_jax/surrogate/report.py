"""A fitted surrogate as text."""

from collections.abc import Sequence

import numpy as np

from maximin_jax.kriging.report import REACH_95
from maximin_jax.surrogate.data import Dataset
from maximin_jax.surrogate.ensemble import USUAL_LEVEL, Ensemble
from maximin_jax.surrogate.outputs import Outputs
from maximin_jax.surrogate.parameters import unpack
from maximin_jax.surrogate.selection import Member

# Past this share of the output's spread, a model explains under a third of its variance.
_LITTLE_BETTER = 0.8
_KERNELS = {
    "gaussian": "Gaussian",
    "matern52": "Matérn 5/2",
    "power_exponential": "power exponential",
}


def describe(data: Dataset, outputs: Outputs) -> str:
    """The data, then each output's error and models."""
    table = data.table
    lines = [f"Surrogate on {len(table.points):,} runs in {len(table.labels)}-D"]
    if len(table.skipped_rows):
        lines.append(f"Rows skipped for a missing output: {len(table.skipped_rows):,}")
    if logs := [name for name, log in zip(table.labels, data.box.logarithmic, strict=True) if log]:
        lines.append(f"On a log scale: {', '.join(logs)}")
    for column, names in data.categories.items():
        lines.append(f"Categories of {table.labels[column]}: {_some(names)}")
    for number, (name, (error, share)) in enumerate(errors_by_name(data, outputs).items()):
        facts = [("held-out RMSE", f"{error:.3g} ({100 * share:.3g}% of the output's std)")]
        if (basis := outputs.basis) is None:
            facts += _models(outputs.ensembles[number])
            if gaps := np.isnan(table.values[:, number]).sum():
                facts.append(("runs", f"{len(table.points) - gaps:,}"))
        else:
            cut_off = _root_mean_square(basis.cut_off * basis.scale)
            facts.append(("basis", f"{len(basis.loadings)} components, which miss {cut_off:.3g}"))
        if share > _LITTLE_BETTER:
            facts.append(("warning", "little better than the mean"))
        width = max(len(label) for label, _ in facts)
        lines += ["", name, *(f"  {label:<{width}}  {fact}" for label, fact in facts)]
    return "\n".join(lines)


def errors_by_name(data: Dataset, outputs: Outputs) -> dict[str, tuple[float, float]]:
    """Each output's held-out RMSE, alone and over its spread. A curve counts as one output."""
    values, names = data.table.values, data.table.output_names
    errors, spreads = values - outputs.held_out.center, values - np.nanmean(values, axis=0)
    if outputs.basis is not None:
        names = [curve_name(names)]
        errors, spreads = errors.reshape(-1, 1), spreads.reshape(-1, 1)
    sizes = zip(map(_root_mean_square, errors.T), map(_root_mean_square, spreads.T), strict=True)
    found = dict(zip(names, sizes, strict=True))
    for name, ensemble in zip(names, outputs.ensembles, strict=False):
        if ensemble.selection is None:
            found[name] = 0.0, 1.0
    return {name: (error, error / spread) for name, (error, spread) in found.items()}


def weak_outputs(data: Dataset, outputs: Outputs) -> str | None:
    """A warning, if the mean of the runs would do about as well for some output."""
    shares = {name: share for name, (_, share) in errors_by_name(data, outputs).items()}
    weak = [f"{name} ({share:.0%})" for name, share in shares.items() if share > _LITTLE_BETTER]
    if not weak:
        return None
    return (
        f"The surrogate is little better than the mean of the runs. Its held-out error, as a share "
        f"of the spread: {_some(weak)}. Add runs, or vary fewer inputs."
    )


def curve_name(names: Sequence[str]) -> str:
    return f"{names[0]} to {names[-1]} ({len(names):,} outputs)"


def _models(ensemble: Ensemble) -> list[tuple[str, str]]:
    if ensemble.selection is None:
        return [("constant", f"{ensemble.levelling.origin:.6g}")]
    widening = ensemble.calibration.reach(USUAL_LEVEL) / REACH_95
    facts = [("95% intervals", f"{widening:.2g} times as wide as the models' own")]
    if np.isfinite(ensemble.floor):
        facts.append(("sign", f"never {'negative' if ensemble.levelling.unit > 0 else 'positive'}"))
    members = sorted(ensemble.selection.members, key=lambda member: -member.weight)
    return facts + [(f"weight {member.weight:.0%}", _parts(member)) for member in members]


def _parts(member: Member) -> str:
    candidate, parameters = member.candidate, unpack(member.vector)
    parts = {
        _KERNELS[candidate.kernel]: True,
        "additive terms": candidate.additive,
        "warped inputs": candidate.warped,
        "oblique directions": candidate.directions,
        "varying spread": candidate.envelope,
        f"output to the power {parameters.power[0]:.2g}": parameters.power[0] != 1,
        "warped output": parameters.bend[0] != 0,
    }
    return ", ".join(name for name, is_used in parts.items() if is_used)


def _root_mean_square(values: np.ndarray) -> float:
    """With no square that could overflow or vanish."""
    values = values[~np.isnan(values)]
    return float(np.hypot.reduce(values) / np.sqrt(len(values)))


def _some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
