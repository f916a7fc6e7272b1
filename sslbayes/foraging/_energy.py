"""The energy budget of a trip and the rest that follows it: eqs 4.6-4.9 and Table 4.3."""

import math

import numpy as np

from sslbayes.foraging._scenario import Scenario


def net_energy(
    scenario: Scenario, feeding_hours: np.ndarray, hours_at_sea: np.ndarray
) -> np.ndarray:
    """J, in MJ."""
    forager = scenario.forager
    maintenance = forager.metabolism * 292.88 * forager.mass**0.75 / 24
    activity = forager.activity_at_sea * hours_at_sea
    activity = activity + forager.activity_ashore * scenario.haulout_hours
    grams = scenario.density * forager.max_intake * 1000 * forager.mass / 24 * feeding_hours
    return (grams * _usable(scenario.prey.energy_density) - maintenance * activity) / 1000


def _usable(energy_density: float) -> float:
    """The kJ that the animal keeps of a gram of prey."""
    digested = 0.951 / (1 + math.exp(-1.86 * (energy_density - 2.1)))
    # Eq. 4.8 multiplies by the heat increment itself, but that is the share lost.
    lost_as_heat = 0.229 - 0.013 * energy_density
    return energy_density * digested * (1 - lost_as_heat)
