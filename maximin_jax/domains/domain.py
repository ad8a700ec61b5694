"""The domain: a user's description of where the simulator may run."""

import copy
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from maximin_jax.arguments import Key, check_count, generator, key_number
from maximin_jax.domains import building
from maximin_jax.domains.constraints import needs_pieces, on_pieces, read_constraints
from maximin_jax.domains.distributions import read_distributions
from maximin_jax.domains.indicators import read_indicators
from maximin_jax.domains.naming import as_frame, categories_of, check_positions, with_positions
from maximin_jax.domains.parsing import quote
from maximin_jax.domains.points import as_table, bounds_of, column_names, read_points
from maximin_jax.domains.problem_file import read_problem
from maximin_jax.domains.scales import Scale, describe_scale, pinned_chart, scaled_chart
from maximin_jax.domains.tails import variable_for
from maximin_jax.domains.variables import read_bounds
from maximin_jax.geometry.candidates import CandidateSpace
from maximin_jax.geometry.feasible import FeasibleSet, all_admit
from maximin_jax.geometry.indicators import Indicator
from maximin_jax.geometry.pieces import Pieces
from maximin_jax.geometry.piecewise import PiecewiseSpace
from maximin_jax.geometry.sampling import build_sampler
from maximin_jax.geometry.space import SearchSpace
from maximin_jax.geometry.triangles import Triangles
from maximin_jax.io.atomic import PathLike

MAX_CANDIDATES = 2_000_000


class Domain:
    """A bounded region: the points within `bounds` that pass every given test.

    Args:
        bounds: a dict by name, or a list (named x1, x2, ...), of (low, high) pairs, `Integer`,
            `Levels`, `Steps`, `Categories`, `Log` or `Periodic`.
        constraints: texts such as "x1 > x2", "a + b + c == 1" or "nonzero(a, b, c) <= 2".
        indicator: a function from one point to a bool, traceable by JAX.
        host_indicator: any Python function from an (m, d) array to m bools.
        scale: how distance is measured. "unit" scales each variable by its bounds to [0, 1], a list
            weights those scaled axes, and "raw" keeps the user's units.
        known_points: feasible points, from which to explore a region too thin to be found.

    >>> triangle = Domain({"x1": (0, 1), "x2": (0, 1)}, constraints=["x1 > x2"])
    >>> triangle.contains([[0.8, 0.1], [0.1, 0.8]]).tolist()
    [True, False]
    """

    space: SearchSpace
    categories: dict[str, tuple[str, ...]]  # The names that each categorical variable takes.
    polygon: Any = None
    candidates: np.ndarray | None = None
    label_error: float | None = None
    class_errors: dict[str, float] | None = None
    failed_runs: np.ndarray | None = None
    whole: "Domain | None" = None  # Of a campaign's working domain: the one that it is a part of.
    chance_formula: Callable[[], Any] | None = None  # Of the same: `probability` for an export.
    _chances: Callable[[np.ndarray], np.ndarray] | None = None
    _teaching: tuple[np.ndarray, np.ndarray, dict[str, Any]] | None = None  # To learn it again.
    _cover: Triangles | None = None

    def __init__(
        self,
        bounds: Any,
        constraints: Iterable[str] = (),
        *,
        indicator: Callable[[Any], Any] | None = None,
        host_indicator: Callable[[np.ndarray], Any] | None = None,
        scale: Scale = "unit",
        known_points: Any = None,
    ) -> None:
        self._describe(bounds, constraints, scale)
        self._explore(read_indicators(indicator, host_indicator, len(self.names)), known_points)

    @classmethod
    def from_file(cls, path: PathLike) -> "Domain":
        """The domain of a TOML problem file, as the command reads it."""
        problem = read_problem(path, command="")
        described = {"variables": problem.variables, "constraints": problem.constraints}
        described["distributions"] = building.read_samples(problem.settings) | problem.distributions
        return building.read_recipe(problem.settings | described).make(cls)

    @classmethod
    def from_polygon(
        cls,
        geometry: Any,
        *,
        names: Sequence[str] = ("x", "y"),
        constraints: Iterable[str] = (),
        scale: Scale = "raw",
    ) -> "Domain":
        """The inside of a shapely geometry, a GeoJSON mapping or a list of (x, y) vertices."""
        from maximin_jax.domains import polygons  # loads shapely

        polygon = polygons.read_polygon(geometry)
        if len(set(names)) != 2 or len(names) != 2:
            raise ValueError(f"names must be two different names, not {names!r}.")
        polygons.warn_if_degrees(polygon, geometry)
        domain = cls.__new__(cls)
        domain.polygon = polygon
        domain._describe(bounds_of(np.reshape(polygon.bounds, (2, 2)), names), constraints, scale)
        hints = [part.point_on_surface().coords[0] for part in getattr(polygon, "geoms", [polygon])]
        test, cover = polygons.polygon_indicator(polygon), polygons.cover(polygon, domain._chart)
        domain._explore([test], hints, strict=False, cover=cover)
        return domain

    @classmethod
    def from_labels(
        cls,
        points: Any,
        feasible: Any,
        *,
        bounds: Any = None,
        constraints: Iterable[str] = (),
        classifier: Any = "tree",
        threshold: float = 0.5,
        scale: Scale = "unit",
        key: Key = 0,
    ) -> "Domain":
        """The region where a classifier's confidence that a run works is above `threshold`.

        `feasible` holds yes or no for each run, or its result with NaN for a failure. `classifier`
        is "tree", "forest", "smooth" (which needs the fewest runs), or any scikit-learn classifier
        to fit. The cross-validated error rate is the domain's `label_error`, and `class_errors`
        has it for the runs that "worked" and those that "failed".
        """
        from maximin_jax.domains import learned  # loads scikit-learn

        points = as_table("points", points)
        names = column_names(points)
        if bounds is None:
            bounds = bounds_of(read_points("points", points), names)
        elif names and isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == len(names):
            bounds = dict(zip(names, bounds, strict=True))
        domain = cls.__new__(cls)
        domain._describe(bounds, constraints, scale)
        runs = domain.read("points", points)
        labels = learned.read_labels(feasible, len(runs))
        seed = int(generator(key).integers(2**31))
        lesson = learned.learn(domain._chart, runs, labels, classifier, threshold, seed)
        domain._adopt(lesson, runs, labels)
        learned.warn_if_useless(lesson, labels)
        if isinstance(classifier, str):
            options = {"classifier": classifier, "threshold": threshold, "key": key_number(key)}
            domain._teaching = runs, labels, options
        domain._explore([lesson.test], runs[labels], strict=False)
        return domain

    @classmethod
    def from_candidates(
        cls, points: Any, *, constraints: Iterable[str] = (), scale: Scale = "unit"
    ) -> "Domain":
        """The rows of a table. A design on it reports the chosen `rows`."""
        points = as_table("points", points)
        table = read_points("points", points)
        if len(table) > MAX_CANDIDATES:
            raise ValueError(f"Give at most {MAX_CANDIDATES:,} candidates; take a random subset.")
        domain = cls.__new__(cls)
        domain.candidates = table
        domain._describe(bounds_of(table, column_names(points)), constraints, scale, flat=True)
        allowed = all_admit(domain._constraints, table)
        if not allowed.any():
            labels = " and ".join(map(quote, domain.constraints))
            raise ValueError(f"The domain is empty: no candidate satisfies {labels}; loosen it.")
        domain.space = CandidateSpace(domain._chart, table, allowed, domain.names, domain._unit)
        return domain

    @classmethod
    def from_inputs(cls, inputs: Any, constraints: Iterable[str] = ()) -> "Domain":
        """The box that holds uncertain `inputs`, given as to `Probability`, but for 4e-11 a tail.

        >>> Domain.from_inputs({"load": "normal(10, 2)", "t": "uniform(1, 3)"}).bounds.tolist()
        [[-3.0, 23.0], [1.0, 3.0]]
        """
        distributions = read_distributions(inputs).items()
        return cls({name: variable_for(name, each) for name, each in distributions}, constraints)

    def contains(self, points: Any) -> np.ndarray:
        """Whether each row of `points` lies in the domain, tested in float64."""
        return self.space.admits(self._numbers("points", points, finite=False))

    def probability(self, points: Any) -> np.ndarray:
        """The chance that a run works at each row of `points`, by a learned domain's classifier."""
        if self._chances is None:
            raise ValueError("Only a domain made by from_labels has probabilities; use contains.")
        values = self.read("points", points)
        return self._chances(self._chart.features(values)) if len(values) else np.empty(0)

    def sample(self, n: int, key: Key = 0) -> np.ndarray:
        """`n` independent uniform points of the pieces of highest dimension, as an (n, d) array."""
        count = check_count("n", n, 0, 100_000_000 // len(self.names))
        return self.space.to_user(self.space.sample(count, generator(key)))

    def to_frame(self, points: Any) -> Any:
        """The points as a data frame, in which a category is its name."""
        variables = dict(zip(self.names, self.variables, strict=True))
        return as_frame(self.read("points", points), variables)

    @property
    def volume(self) -> float:
        """The estimated volume, in the coordinates in which distance is measured."""
        if self.polygon is not None and not self._constraints:
            return float(self.polygon.area * np.prod(self._unit / self._chart.slope))
        return float(self.space.sampler.volume * self._unit**self.space.measured_dimension)

    @property
    def covariance(self) -> np.ndarray:
        """Σ, the covariance of a uniform point, in the same coordinates."""
        basis = np.eye(len(self.names)) if self._chart.basis is None else self._chart.basis
        return self._unit**2 * basis @ self.space.covariance @ basis.T

    @property
    def has_own_test(self) -> bool:
        """Whether more than the bounds and constraints decides what is inside."""
        return self.candidates is not None or bool(self.space.feasible.indicators)

    def read(self, argument: str, points: Any) -> np.ndarray:
        """`points` as a float64 array to which distances can be measured, or a clear error."""
        values = self._numbers(argument, points)
        for name, known in self.categories.items():
            check_positions(values[:, self.names.index(name)], name, known)
        for column in np.flatnonzero(self._chart.logarithmic):
            if (values[:, column] <= 0).any():
                name = self.names[column]
                raise ValueError(f"{argument} must be above 0 in the Log variable {name!r}.")
        return values

    def __repr__(self) -> str:
        where = f" where {' and '.join(self.constraints)}" if self.constraints else ""
        return f"<Domain of {', '.join(self.names)}{where}; {self.scale_note}>"

    def _numbers(self, argument: str, points: Any, finite: bool = True) -> np.ndarray:
        points = with_positions(argument, points, self.names, self.categories)
        return read_points(argument, points, self.names, finite=finite)

    def _adopt(self, lesson: Any, runs: np.ndarray, labels: np.ndarray) -> None:
        self.label_error, self._chances = float(lesson.mistakes.mean()), lesson.chances
        self.class_errors, self.failed_runs = lesson.class_errors(labels), runs[~labels]
        self.chance_formula = lesson.formula

    def _describe(
        self, bounds: Any, constraints: Any, scale: Scale, flat: bool = False, solid: bool = False
    ) -> None:
        """A `flat` chart keeps every variable, and a `solid` domain overlooks flat pieces."""
        variables = read_bounds(bounds)
        self.names, self.variables = tuple(variables), tuple(variables.values())
        self.categories = categories_of(variables)
        self._constraints = rules = read_constraints(constraints, variables, find_pins=not solid)
        self.constraints = tuple(dict.fromkeys(each.text for each in rules))
        self._is_piecewise = not solid and any(needs_pieces(each, self.variables) for each in rules)
        eliminated = () if flat or self._is_piecewise else rules
        self._chart, self._unit = scaled_chart(self.variables, eliminated, scale)
        if self._is_piecewise and not flat:
            self._constraints = tuple(on_pieces(each, self.variables) for each in rules)
            self._chart = pinned_chart(self._chart, self.variables, rules)
        self.bounds = np.column_stack([self._chart.low, self._chart.high])
        self.scale = scale if isinstance(scale, str) else tuple(map(float, scale))
        self.scale_note = describe_scale(self.scale)

    def _explore(
        self,
        tests: list[Indicator],
        known_points: Any,
        strict: bool = True,
        cover: Triangles | None = None,
    ) -> None:
        """Build the search space and sample it at once, so that an empty domain fails early."""
        known = self.read("known_points", [] if known_points is None else known_points)
        kind = Pieces if self._is_piecewise else FeasibleSet
        feasible, self._cover = kind(self._chart, self._constraints, tests), cover
        inside = feasible.admits(known)
        if strict and not inside.all():
            row = np.flatnonzero(~inside)[0]
            raise ValueError(
                f"Row {row} of known_points is outside the domain; correct or drop it."
            )
        with threadpool_limits(1, "blas"):  # walks make thousands of tiny products
            if isinstance(feasible, Pieces):
                self.space = PiecewiseSpace(feasible, known[inside], self.names, self._unit)
            else:
                sampler = build_sampler(feasible, known[inside], cover)
                self.space = SearchSpace(feasible, sampler, self.names, self._unit)
            pool = self.space.pool
        shares = np.ptp(self._chart.embed(pool), axis=0) / self._chart.extent
        narrow = [name for name, share in zip(self.names, shares, strict=True) if share < 0.05]
        narrow = [name for name in narrow if name not in self.categories]
        if narrow and self.scale != "raw":
            warnings.warn(
                f"The bounds of {', '.join(narrow)} are far wider than the domain. Bounds set the "
                "scale of distances, so tighten them if the design should spread along these too.",
                stacklevel=3,
            )


def check_domain(domain: Any) -> None:
    if not isinstance(domain, Domain):
        raise ValueError(f"domain must be a Domain, such as Domain([(0, 1)] * 2), not {domain!r}.")


def where_working(domain: Domain, lesson: Any, runs: np.ndarray, labels: np.ndarray) -> Domain:
    """The part of a domain that passes the test of a `learned.Lesson`, if it has one."""
    part = copy.copy(domain)
    part._adopt(lesson, runs, labels)
    part._teaching, part.whole = None, domain
    if lesson.test is None:
        return part
    if (table := domain.candidates) is None:
        part.polygon, tests = None, [*domain.space.feasible.indicators, lesson.test]
        part._explore(tests, runs[labels], strict=False, cover=domain._cover)
    elif (allowed := domain.contains(table) & lesson.test(table)).any():
        part.space = CandidateSpace(domain._chart, table, allowed, domain.names, domain._unit)
    return part
