"""A fitted surrogate as text, and what it has to warn of."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from maximin_jax.kriging.data import list_rows
from maximin_jax.kriging.report import HALF_WIDTH_95
from maximin_jax.surrogate.accuracy import Errors, root_mean_square
from maximin_jax.surrogate.candidates import KERNEL_NAMES
from maximin_jax.surrogate.data import Dataset
from maximin_jax.surrogate.ensemble import USUAL_LEVEL, Ensemble
from maximin_jax.surrogate.hyperparameters import output_parts
from maximin_jax.surrogate.outputs import Outputs
from maximin_jax.surrogate.selection import Member

# Past this share of the output's spread, a model explains under a third of its variance.
_LITTLE_BETTER = 0.8


def describe(data: Dataset, outputs: Outputs, typical: Errors) -> str:
    """The data, then each output's error and models."""
    table = data.table
    lines = [f"Surrogate on {len(table.points):,} runs in {len(table.labels)}-D"]
    if len(table.skipped_rows):
        lines.append(f"Rows skipped for a missing output: {len(table.skipped_rows):,}")
    if logs := [name for name, log in zip(table.labels, data.box.logarithmic, strict=True) if log]:
        lines.append(f"On a log scale: {', '.join(logs)}")
    for column, names in data.categories.items():
        lines.append(f"Categories of {table.labels[column]}: {_some(names)}")
    weak = _weak_outputs(data, outputs)
    for number, (name, columns) in enumerate(_groups(data, outputs).items()):
        error, spread = (root_mean_square(part[columns]) for part in typical)
        share = f"{100 * error / spread if spread else 0:.3g}% of the output's std"
        facts = [("typical error", f"{error:.3g} ({share})")]
        if (basis := outputs.basis) is None:
            facts += _models(outputs.ensembles[number])
            if gaps := np.isnan(table.values[:, number]).sum():
                facts.append(("runs", f"{len(table.points) - gaps:,}"))
        else:
            cut_off = root_mean_square(basis.cut_off * basis.scale)
            facts.append(("basis", f"{len(basis.loadings)} components, which miss {cut_off:.3g}"))
        facts += [("suspect", case) for case in _suspects(data, outputs, number, as_row)]
        if name in weak:
            facts.append(("warning", "little better than the mean"))
        width = max(len(label) for label, _ in facts)
        lines += ["", name, *(f"  {label:<{width}}  {fact}" for label, fact in facts)]
    return "\n".join(lines)


def advice(data: Dataset, outputs: Outputs, named: Callable[[int], str]) -> Iterator[str]:
    """The warnings of a fit, in which a row of the user's table is `named` by its position."""
    for number, name in enumerate(_groups(data, outputs)):
        if cases := _suspects(data, outputs, number, named):
            yield (
                f"Suspect in {name}: {'; '.join(cases)}. That makes most of the surrogate's error. "
                "If a result is wrong, correct or exclude it; if it is right, add runs near it."
            )
    if weak := [f"{name} ({share:.0%})" for name, share in _weak_outputs(data, outputs).items()]:
        yield (
            "The surrogate is little better than the mean of the runs. Its held-out error, as a "
            f"share of the spread: {_some(weak)}. Add runs, or vary fewer inputs."
        )


def as_row(position: int) -> str:
    return list_rows(np.array([position]))


def _groups(data: Dataset, outputs: Outputs) -> dict[str, list[int]]:
    """The columns that are shown as one output. A curve is one."""
    names = data.table.output_names
    if outputs.basis is None:
        return {name: [column] for column, name in enumerate(names)}
    return {f"{names[0]} to {names[-1]} ({len(names):,} outputs)": list(range(len(names)))}


def _suspects(
    data: Dataset, outputs: Outputs, number: int, named: Callable[[int], str]
) -> list[str]:
    def case(row: int, expected: float) -> str:
        run, value = named(data.table.rows[row]), data.table.values[row, number]
        if outputs.basis is not None:
            return f"{run} is far from what the other runs suggest"
        return f"{run} gave {value:.4g}, where the other runs suggest {expected:.4g}"

    return [case(*each) for each in outputs.outliers(number)]


def _weak_outputs(data: Dataset, outputs: Outputs) -> dict[str, float]:
    """Those for which the mean of the runs would do about as well, though no run is suspect."""
    values, found = data.table.values, {}
    errors, spreads = values - outputs.held_out.center, values - np.nanmean(values, axis=0)
    for number, (name, columns) in enumerate(_groups(data, outputs).items()):
        if outputs.ensembles[number].selection and not outputs.outliers(number):
            found[name] = root_mean_square(errors[:, columns]) / root_mean_square(
                spreads[:, columns]
            )
    return {name: share for name, share in found.items() if share > _LITTLE_BETTER}


def _models(ensemble: Ensemble) -> list[tuple[str, str]]:
    if ensemble.selection is None:
        return [("constant", f"{ensemble.levelling.origin:.6g}")]
    widening = ensemble.calibration.half_width(USUAL_LEVEL) / HALF_WIDTH_95
    facts = [("95% intervals", f"{widening:.2g} times as wide as the models' own")]
    if np.isfinite(ensemble.floor):
        facts.append(("sign", f"never {'negative' if ensemble.levelling.unit > 0 else 'positive'}"))
    if ensemble.scatter:
        low, high = np.exp(sorted(ensemble.scatter.ends))
        facts.append(("noise", f"varies with the inputs; repeats show {low:.2g} to {high:.2g}"))
    members = sorted(ensemble.selection.members, key=lambda member: -member.weight)
    return facts + [(f"weight {member.weight:.0%}", _parts(member)) for member in members]


def _parts(member: Member) -> str:
    candidate, parameters = member.candidate, output_parts(member.vector)
    parts = {
        KERNEL_NAMES[candidate.kernel]: True,
        "additive terms": candidate.additive,
        "warped inputs": candidate.warped,
        "oblique directions": candidate.directions,
        "non-stationary variance": candidate.nonstationary,
        f"output to the power {parameters.power:.2g}": parameters.power != 1,
        "warped output": parameters.output_warp != 0,
    }
    return ", ".join(name for name, is_used in parts.items() if is_used)


def _some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
