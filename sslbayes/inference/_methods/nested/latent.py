"""What a likelihood must offer for its random effects to be integrated out."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

# The values of the observed variable's other parameters.
Inputs = Sequence[np.ndarray]


class Approximation(Protocol):
    """A Gaussian approximation of the random effects' posterior, as a function of the inputs.

    `kept` has a 1 for each unit that is not held out. A draw of the effects is a smooth function
    of `noise_size` standard normal numbers.
    """

    noise_size: int

    def refined(self, inputs: Inputs) -> "Approximation":
        """One that is nearer to being centred on the posterior at `inputs`, and uncorrected."""

    def corrected(
        self, inputs: Inputs, kept: np.ndarray, cores: int, rough: bool
    ) -> "Approximation":
        """One whose `marginal` has the exact likelihood's value and slope at `inputs`.

        A `rough` one is quicker, and only good enough to find where to make the next.
        """

    def coarse(self) -> "Approximation":
        """One that may be quicker, with rounding errors that are too small to matter to sampling.

        They would mislead a search for a maximum.
        """

    def marginal(
        self, inputs: Inputs, kept: np.ndarray, gradient: bool
    ) -> tuple[float, list[np.ndarray]]:
        """The log-likelihood with the effects integrated out, and any derivatives by input."""

    def exact(
        self, inputs: Inputs, kept: np.ndarray, noise: np.ndarray
    ) -> tuple[float, list[np.ndarray], np.ndarray]:
        """A log-likelihood of inputs and noise that makes the posterior of the effects exact.

        With it come its derivatives by input and by noise.
        """

    def complete(
        self, inputs: Inputs, kept: np.ndarray, noise: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The value of `marginal`, the effects, and each unit's log density given the others."""


class Latent:
    """A `density` for `observe` whose last parameter is a vector of standard normal effects."""

    @property
    def intercept(self) -> str | None:
        """The name of a parameter that can undo what the others do on average, if there is one."""
        return None

    def balance(self, inputs: Sequence[Any]) -> Any:
        """Roughly the `intercept` that suits the data, from tensor inputs in which it is zero.

        Methods work on its distance from that, which straightens a long and narrow ridge.
        """
        raise NotImplementedError

    def approximate(self, observed: np.ndarray, inputs: Inputs) -> Approximation:
        raise NotImplementedError


def nested_in(model: pm.Model) -> tuple[Any, Any] | None:
    """The observed variable that is `Latent`, and its effects, if nothing else depends on those."""
    for observed in model.observed_RVs:
        if not isinstance(getattr(observed.owner.op, "density", None), Latent):
            continue
        *inputs, last = observed.owner.inputs
        effects = [rv for rv in model.free_RVs if rv in set(ancestors([last]))]
        others = [each for each in model.basic_RVs if each not in (observed, *effects)]
        users = ancestors([*inputs, *others, *model.potentials, *model.deterministics])
        if len(effects) == 1 and effects[0] not in set(users):
            return observed, effects[0]
    return None
