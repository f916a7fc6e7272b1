"""The two simulators' full grids, and each inner loop beside its plain NumPy version.

The plain versions are the tests' oracles. They take a run at a time, with array operations over
the cells or ages.
"""

import argparse
import os
import sys
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
from joblib.externals.loky import get_reusable_executor

from sslbayes import foraging, harvest
from sslbayes.foraging import _kernel, _simulate
from sslbayes.harvest._biology import biology, history, logistic
from sslbayes.harvest._fishery import recruitment_luck
from sslbayes.harvest._kernel import myef, per_recruit, population

sys.path += [str(Path(__file__).parents[1] / "tests" / each) for each in ("foraging", "harvest")]
import plain_foraging
import plain_harvest as plain

RUNS = 100


def race(name, kernel, baseline):
    kernel()
    fast, slow = (
        min(timeit.repeat(each, timer=time.process_time, number=number, repeat=3)) / number
        for each, number in ((kernel, 10), (baseline, 1))
    )
    print(f"{name}: {1e3 * fast:.3g} ms CPU, NumPy {1e3 * slow:.4g} ms, {slow / fast:.0f} times")


def whole(name, simulate, scenarios, workers):
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    result = simulate(scenarios, seed=1, workers=workers)
    wall = time.perf_counter() - wall
    get_reusable_executor(reuse=True).shutdown()  # A worker's time counts once it has ended.
    cpu = sum(os.times()[:4]) - cpu
    print(
        f"{name}, {len(scenarios)} scenarios, {workers} workers: {wall:.0f} s wall, {cpu:.0f} s CPU"
    )
    return result


def foraging_loops():
    scenario, nothing = foraging.Scenario(memory=0.5), np.empty((0, 0, 0))
    inputs = _simulate.rules_of(scenario), *_simulate.randomness(scenario, 200, 1, 0)
    race(
        "200 trips",
        lambda: _kernel.forage(*inputs, np.random.default_rng(1), nothing, nothing),
        lambda: plain_foraging.forage(*inputs, np.random.default_rng(1)),
    )


def foraging_grid(workers):
    scenarios = foraging.grid(
        foraging.Scenario(), density=[1, 0.5], persistence=[0.1, 0.5, 0.9],
        detectability=[0.1, 0.5, 0.95], memory=[0, 0.25, 0.5, 0.75, 0.95],
    )  # fmt: skip
    result = whole("Fig. 4.3", foraging.simulate, scenarios, workers)
    table = foraging.summary(result)
    print(table.pivot_table("success", ["density", "persistence", "detectability"], "memory"))
    print(foraging.regressions(result).round(3))


def harvest_loops():
    scenario, rng = harvest.Scenario(), np.random.default_rng(1)
    life, catches, m = biology(scenario), history(scenario), scenario.natural_mortality
    luck, ends = recruitment_luck(scenario, rng, (RUNS, len(catches))), (0.4, 1.0, 1e5)
    race(
        f"Tuning {RUNS} runs",
        lambda: population.tune(life, catches, luck, *ends),
        lambda: [plain.tune(life, catches, each, *ends) for each in luck],
    )
    size, wanted, mean = np.full(RUNS, 1000.0), np.full((RUNS, 1), 10.0), np.ones(RUNS)
    numbers = size[:, None, None, None] * life.unfished
    race(
        f"A year of {RUNS} runs",
        lambda: population.advance(life, numbers, size, wanted, mean),
        lambda: [plain.year(life, each, 1000.0, wanted[0], 1.0) for each in numbers],
    )
    counts = rng.multinomial(400, plain.shares(0.08, 2, 0.7, m, 81), RUNS).astype(float)
    race(
        f"MYEF on {RUNS} samples",
        lambda: myef.fit(counts, m),
        lambda: [plain.myef(each, m) for each in counts],
    )
    half = rng.uniform(1, 3, (RUNS, 1, 1))
    gears, f = logistic(np.arange(81), half, half + np.full((2, 1), 2)), np.full(RUNS, 0.1)
    race(
        f"F40 of {RUNS} gears",
        lambda: per_recruit.f_at(0.4, 0.75, m, gears, life.fecundity),
        lambda: [plain.f_at(0.4, 0.75, m, each, life.fecundity) for each in gears],
    )
    race(
        f"Yield per recruit of {RUNS} gears",
        lambda: per_recruit.yields(f, m, gears, gears),
        lambda: [plain.yield_per_recruit(0.1, m, each, each) for each in gears],
    )


def harvest_grid(workers):
    scenarios = harvest.grid(
        harvest.table("5.2"), rule=["T3a", "T3b", "T3c"], estimator=["CR", "MYEF"]
    )
    with warnings.catch_warnings(action="ignore"):
        result = whole("Table 5.2", harvest.simulate, scenarios, workers)
    strategy = [result[key].to_numpy() for key in ("rule", "estimator")]
    print(harvest.performance(result).groupby(strategy).median().round(2).to_string())
    print(result.attrs["notes"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["foraging", "harvest"])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--loops", action="store_true", help="leave out the grids")
    arguments = parser.parse_args()
    parts = {"foraging": (foraging_loops, foraging_grid), "harvest": (harvest_loops, harvest_grid)}
    for name, (loops, grid) in parts.items():
        if arguments.only in (None, name):
            loops()
            if not arguments.loops:
                grid(arguments.workers)


if __name__ == "__main__":
    main()
