"""Eqs 4.1-4.5 in plain NumPy, over the whole arena every hour: the kernel's oracle and baseline."""

import numpy as np


def forage(rules, shocks, thresholds, rng):
    """The kernel's statistics, from the same random numbers."""
    cells = shocks.shape[1]
    axis, home = np.arange(cells), (cells // 2, cells // 2)
    distance = np.sqrt((axis[:, None] - home[0]) ** 2 + (axis - home[1]) ** 2)
    swim = np.exp(-0.5 * ((axis[:, None] - axis) / (rules.speed * np.sqrt(2 / np.pi))) ** 2)

    def step(at, resource):
        moves = np.outer(swim[at[0]], swim[at[1]])
        weights = moves * resource
        running = (weights if weights.sum() > 1e-290 else moves).cumsum()
        return divmod(running.searchsorted(rng.random() * running[-1], "right"), cells)

    field, known, visited = (np.zeros((cells, cells), kind) for kind in (float, float, bool))
    carried, out = 0.0, []
    for shock, threshold in zip(shocks, thresholds, strict=True):
        field = carried * field + rules.field_sd * np.sqrt(1 - carried**2) * shock
        patch = rules.mean_logit + field > threshold
        sensed = _unit(rules.detectability * patch + (1 - rules.detectability) / 2)
        at, path, feeding = home, [], 0.0
        while rules.trip_hours - len(path) > distance[at] / rules.speed:
            guess = known[visited].mean() if rules.assumes_mean and visited.any() else 0.0
            remembered = _unit(np.where(visited, known, guess))
            last, at = at, step(at, rules.memory * remembered + (1 - rules.memory) * sensed)
            lost = np.hypot(at[0] - last[0], at[1] - last[1]) / rules.speed
            feeding += patch[at] * (max(0, 1 - lost) if rules.travel_cuts_intake else 1)
            known[at], visited[at] = patch[at], True
            path.append(at)
        used = len(set(path))
        while at != home:
            at = step(at, (distance[at] - distance).clip(0))
            path.append(at)
        far = distance[tuple(np.transpose(path))]
        nearby = patch[distance <= rules.nearby].sum()
        out.append([feeding, len(path), far.mean(), far.max(), used, nearby])
        carried = rules.persistence ** ((len(path) + rules.haulout_hours) / 24)
    return np.array(out)


def _unit(weights):
    return weights / (weights.sum() or 1)
