"""The No-U-Turn sampler, by nutpie."""

from collections.abc import Callable

import numpy as np

from sslbayes._core import progress
from sslbayes.inference._compat import group
from sslbayes.inference._methods.method import Draws, Run
from sslbayes.inference._model.density import Density

# nutpie's names for what ArviZ looks for under its own.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def nuts(
    density: Density,
    run: Run,
    *,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float,
    initial: Callable[[int], np.ndarray] | None = None,
) -> Draws:
    """Sample `chains` chains of `draws` draws each, after `tune` steps of adaptation.

    `initial` makes a chain's first point from a seed. By default it is near the density's start.
    """
    # Imported here because it is slow to import and the other methods do without it.
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size, depth = density.start.size, density.tailoring.depth
    bar = progress.current()

    def record(x: np.ndarray) -> dict[str, np.ndarray]:
        bar.advance()  # nutpie calls this once a draw, in tuning too.
        return {"x": np.array(x)}

    bar.stage("NUTS", chains * (tune + draws))
    compiled = from_pyfunc(
        size,
        lambda: density,
        lambda *_: record,
        [np.dtype(float)],
        [(size,)],
        ["x"],
        make_initial_point_fn=initial or (lambda seed: _near_start(density, seed)),
    )
    sampler = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=min(run.cores, chains),
        seed=int(np.random.default_rng(run.seed).integers(1, 2**63)),
        target_accept=target_accept,
        **({"mindepth": depth, "maxdepth": depth} if depth else {}),
        save_warmup=False,
        progress_bar=False,
        # When it blocks, nutpie answers an interruption with unfinished chains.
        blocking=False,
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    bar.stage("scoring the draws", 0)
    stats = group(trace, "sample_stats")
    return Draws(
        density.at(group(trace, "posterior")["x"].to_numpy().reshape(-1, size), run.cores),
        chains,
        {ours: stats[theirs].to_numpy().ravel() for theirs, ours in _STATS.items()},
    )


def _near_start(density: Density, seed: int) -> np.ndarray:
    """Jitter the initial point, so that chains can disagree, but not into absurdity."""
    jitter = np.random.default_rng(seed).uniform(-0.5, 0.5, density.start.size)
    floor = density(density.start)[0] - 20 - density.start.size
    for _ in range(30):
        if density(density.start + jitter)[0] > floor:
            break
        jitter /= 2
    return density.start + jitter
