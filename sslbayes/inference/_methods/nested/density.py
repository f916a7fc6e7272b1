"""The posterior density of a model's parameters, with its random effects integrated out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pytensor.graph import clone_replace, graph_replace, rewrite_graph
from scipy.optimize import minimize

from sslbayes._core.errors import DataError
from sslbayes.inference._compat import UNSAFE_REWRITES, without_c_compiler
from sslbayes.inference._methods.nested.latent import Approximation
from sslbayes.inference._model.backends import SLOW_REWRITE, with_numba, with_numpy
from sslbayes.inference._model.copies import intervened
from sslbayes.inference._model.density import Density, Points, _bad_start, _bounds, _flatten, _total
from sslbayes.inference._model.tailor import tailoring_of
from sslbayes.inference._parallel.jobs import in_threads
from sslbayes.inference._results.draws import REST, element_labels

_MAX_ROUNDS = 12
# In log density: the approximation has settled when a new search for its mode gains less.
_SETTLED, _CORRECTED = 0.3, 0.7
# A correction that gains more has led to absurd rates, where an exact likelihood can take minutes.
_RUNAWAY = 100.0


class NestedDensity(Density):
    """A `Density` whose vector leaves out `effects`, the random effects of `observed`.

    `settle` must be called before it is used.

    Attributes
    ----------
    approximation
        Of the effects' posterior, given the other parameters.
    settled
        Whether that stopped changing.
    covariance
        A rough one of the vector, which `settle` learns on its way to the mode.
    """

    approximation: Approximation

    def __init__(self, model: pm.Model, unit: str | None, observed: Any, effects: Any) -> None:
        self.model, self.tailoring, self.settled = model, tailoring_of(model), False
        self._observed, self._effects, self._prior_weight = observed, effects, np.array(1.0)
        self._latent = observed.owner.op.density
        free = [rv for rv in model.free_RVs if rv is not effects]
        self._names = [var.name for var in free + model.deterministics + intervened(model)]
        with without_c_compiler(), model:
            whole = make_initial_point_fn(model=model)(0)
            self._whole = {var: np.asarray(whole[var.name]) for var in model.value_vars}
            n_bounds, self.limits = _bounds(model, self._whole)
            point = {var: self._whole[var] for var in map(model.rvs_to_values.get, free)}
            self._data = np.asarray(model.rvs_to_values[observed].data)
            self.n_units = len(self._data)
            self._forward, self._backward = self._functions(free, point, unit)
        outer = [np.full(value.size, var in point) for var, value in self._whole.items()]
        self.n_bounds, self.kept = n_bounds[np.concatenate(outer)], np.ones(self.n_units)
        self.start = np.concatenate([np.empty(0), *map(np.ravel, point.values())])
        self.shapes = {rv.name: point[model.rvs_to_values[rv]].shape for rv in free}
        self.labels = [label for each in self.shapes.items() for label in element_labels(*each)]
        self.shapes[effects.name] = self._whole[model.rvs_to_values[effects]].shape
        self.covariance = np.eye(self.start.size) / 100

    def settle(self, cores: int) -> None:
        """Centre the approximation on the posterior mode, and correct it there."""
        if hasattr(self, "approximation"):
            return
        rest, inputs, _ = self._at(self.start)
        if not np.isfinite(rest):
            raise _bad_start(self.model, self._whole)
        try:
            self.approximation = self._latent.approximate(self._data, inputs)
            for _ in range(_MAX_ROUNDS):
                gain, inputs = self._climb(), self._at(self.start)[1]
                self.approximation = self.approximation.refined(inputs).refined(inputs)
                if gain < _SETTLED:
                    break
            self.settled = self._correct(cores)
        except np.linalg.LinAlgError:
            raise _bad_start(self.model, self._whole) from None

    def _correct(self, cores: int) -> bool:
        """Correct the approximation at the mode, which moves it. Gives whether it came to rest.

        Swings are not damped: they show that the approximation misses the posterior's shape.
        """
        for attempt in range(_MAX_ROUNDS):
            inputs = self._at(self.start)[1]
            if attempt:
                self.approximation = self.approximation.refined(inputs).refined(inputs)
            before = self.approximation, self.start, self.covariance
            self.approximation = self.approximation.corrected(inputs, self.kept, cores, not attempt)
            gain = self._climb()
            if gain > _RUNAWAY:
                self.approximation, self.start, self.covariance = before
                return False
            if gain < _CORRECTED and attempt:
                return True
        return False

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        found = self._with(x, lambda inputs: self.approximation.marginal(inputs, self.kept, True))
        return found[:2] if found else (-np.inf, np.zeros_like(x))

    def exact(self, x: np.ndarray, noise: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The exact log density of the parameters and the effects' noise, and both gradients."""
        found = self._with(x, lambda inputs: self.approximation.exact(inputs, self.kept, noise))
        if not found:
            return -np.inf, np.zeros_like(x), np.zeros_like(noise)
        return found[0] - noise @ noise / 2, found[1], found[2] - noise

    def at(self, xs: np.ndarray, cores: int = 1) -> Points:
        """Without the effects, and with one number for their variable's log-likelihood."""
        return self._points(xs, None, cores)

    def completed(self, xs: np.ndarray, noise: np.ndarray, cores: int) -> Points:
        """With the effects for each row of `noise`, and each unit's term given the others."""
        return self._points(xs, noise, cores)

    def _points(self, xs: np.ndarray, noise: np.ndarray | None, cores: int) -> Points:
        blank = -np.inf, np.zeros(self.shapes[self._effects.name]), np.zeros(self.n_units)

        @np.errstate(all="ignore")
        def evaluate(row: int) -> Sequence[Any]:
            rest, inputs, outputs = self._at(xs[row])
            try:
                if noise is None:
                    found = self.approximation.marginal(inputs, self.kept, False)[0], *blank[1:]
                else:
                    found = self.approximation.complete(inputs, self.kept, noise[row])
            except (ArithmeticError, np.linalg.LinAlgError):
                found = blank
            return rest + found[0] if np.isfinite(rest + found[0]) else -np.inf, *outputs, *found

        rows = in_threads(evaluate, len(xs), cores)
        lp, *columns, total, effects, by_unit = map(np.array, zip(*rows, strict=True))
        values, name = dict(zip(self._names, columns, strict=False)), self._observed.name
        terms = dict(zip(self.likelihood_dims, [*columns[len(values) :], total], strict=True))
        if noise is not None:
            values[self._effects.name] = effects
            # The rest makes the terms add up to the marginal log-likelihood, as DIC and AIC need.
            terms |= {name: by_unit, name + REST: total - by_unit @ self.kept}
        return Points(xs, lp, values, terms)

    def signature(self, x: np.ndarray) -> float:
        """A number that changes with the priors and covariates, and that needs no approximation."""
        rest, inputs, _ = self._at(x)
        values = np.concatenate([np.arctan(each).ravel() for each in inputs])
        return float(rest + values @ np.sin(np.arange(values.size)))

    def _at(self, x: np.ndarray) -> tuple[float, list[np.ndarray], Sequence[np.ndarray]]:
        """The model's other terms, the likelihood's inputs, and all that a fit records."""
        rest, *outputs = self._forward(np.array(x), self._prior_weight, self.kept)
        return float(rest), outputs[: self._n_inputs], outputs[self._n_inputs :]

    def _with(self, x: np.ndarray, likelihood: Callable[[Any], Any]) -> tuple[Any, ...]:
        """The log density and its gradient, then anything else that `likelihood` gives."""
        try:
            with np.errstate(all="ignore"):
                rest, inputs, _ = self._at(x)
                value, slopes, *more = likelihood(inputs)
                (gradient,) = self._backward(np.array(x), self._prior_weight, self.kept, *slopes)
        except (ArithmeticError, np.linalg.LinAlgError):
            return ()
        finite = np.isfinite(rest + value + gradient.sum())
        return (rest + value, gradient, *more) if finite else ()

    def _climb(self) -> float:
        """Move `start` roughly to the mode, and give the gain."""
        if not self.start.size:
            return 0.0
        root, origin, before = np.linalg.cholesky(self.covariance), self.start, []

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            moved = root @ step
            value, gradient = self(origin + moved)
            before.append(value)
            # The approximation is local, so the search is tied to where it set out.
            return min(moved @ moved / 2 - value, 1e30), (moved - gradient) @ root

        options = {"gtol": 0.03, "maxiter": 20 + 2 * origin.size}
        found = minimize(loss, np.zeros_like(origin), jac=True, method="BFGS", options=options)
        if not np.isfinite(before[0]):
            raise DataError("The likelihood is not finite near the model's initial point.")
        self.start, self.covariance = origin + root @ found.x, root @ found.hess_inv @ root.T
        return -found.fun - before[0]

    def _functions(self, free: list[Any], point: dict, unit: str | None) -> list[Any]:
        """`_at`, and the gradient of its first result plus a weighted sum of the inputs."""
        model, observed = self.model, self._observed
        others = [rv for rv in model.observed_RVs if rv is not observed]
        variables = free + others + model.potentials
        terms = (
            [pt.as_tensor(each) for each in model.logp(variables, sum=False)] if variables else []
        )
        prior_weight, kept = pt.dscalar("prior_weight"), pt.dvector("kept")
        self.likelihood_dims = {}
        pointwise = self._added(others, terms[len(free) :], unit)
        masked = [
            pt.switch(kept, term, 0.0) if dims == (unit,) else term
            for term, dims in zip(pointwise, self.likelihood_dims.values(), strict=True)
        ]
        self.likelihood_dims[observed.name] = (unit,)
        rest = prior_weight * _total(terms[: len(free)])
        rest += _total([*masked, *terms[len(free) + len(others) :]])
        # After the random generator, the size and the design.
        inputs = observed.owner.inputs[3:-1]
        self._n_inputs = len(inputs)
        outputs = model.replace_rvs_by_values([*inputs, *map(model.__getitem__, self._names)])
        outputs = [rest, *outputs, *pointwise]
        for var in (var for var in point if var.name == self._latent.intercept):
            zeroed = graph_replace(
                outputs[1 : 1 + len(inputs)], {var: pt.constant(0.0, dtype=var.dtype)}
            )
            outputs = clone_replace(outputs, {var: var + self._latent.balance(zeroed)})
        outputs = rewrite_graph(
            outputs,
            include=("canonicalize", "stabilize", "merge"),
            exclude=(*UNSAFE_REWRITES, SLOW_REWRITE),
        )
        inputs = outputs[1 : 1 + len(inputs)]
        slopes = [each.type() for each in inputs]
        total = outputs[0] + _total([a * b for a, b in zip(slopes, inputs, strict=True)])
        gradient = pt.grad(total, list(point), disconnected_inputs="ignore") if point else []

        x, pieces, offset = pt.dvector("x"), {}, 0
        for var, value in point.items():
            end = offset + value.size
            piece = x[offset:end].reshape(value.shape) if value.ndim else x[offset]
            pieces[var], offset = var.type.filter_variable(piece.astype(var.dtype)), end
        graphs = [
            ([x, prior_weight, kept, *more], graph_replace(results, pieces, strict=False))
            for more, results in (([], outputs), (slopes, [_flatten(gradient)]))
        ]
        return [with_numpy(*graph) or with_numba(*graph) for graph in graphs]

    def _added(self, others: list[Any], terms: list[Any], unit: str | None) -> list[Any]:
        """The log-likelihood of each variable that a user has added, by unit if it has them."""
        pointwise = []
        for rv, term in zip(others, terms, strict=False):
            dims = tuple(self.model.named_vars_to_dims.get(rv.name, [None] * term.ndim))[
                : term.ndim
            ]
            if unit in dims:
                term, dims = term.sum([i for i, dim in enumerate(dims) if dim != unit]), (unit,)
            self.likelihood_dims[rv.name] = dims
            pointwise.append(term)
        return pointwise
