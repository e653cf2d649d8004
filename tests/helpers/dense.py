"""docs/methods.md in plain NumPy, with dense matrices and loops, and nothing of the package.

Values are (steps, sensors, points), and NaN where a sensor rejected a step. A term is a tuple of
(input, delay). ``signs`` is (patterns, blocks), and its first row is all +1.
"""

import numpy as np


def column(states, term):
    """(trials, steps): a term's B1m1 product, from states (trials, steps, inputs). 0 if unknown."""
    padded = np.pad(1.0 - 2 * states, [(0, 0), (20, 20), (0, 0)])
    factors = [np.roll(padded[..., index], delay, axis=1)[:, 20:-20] for index, delay in term]
    return np.prod([np.ones(states.shape[:2]), *factors], axis=0)


def residual_maker(columns):
    return np.eye(len(columns)) - columns @ np.linalg.pinv(columns, rtol=1e-9)


def block_scores(columns, maker, member):
    """Columns of length 1 by block (kernels, blocks, steps), and V (kernels, blocks, blocks)."""
    by_block = (columns / np.linalg.norm(columns, axis=0)).T[:, None] * member
    return by_block, by_block @ maker @ by_block.mT


def quadratic(signs, matrices):
    return np.einsum("pg,...gh,ph->...p", signs, matrices, signs, optimize=True)


def pointwise(values, null, tested, terms, member, signs):
    """(sensors, times, patterns), and the residuals."""
    shifts = np.array([min(delay for _, delay in term) for term in terms])
    emphasis = np.array([0.5 ** len(term) for term in terms])
    statistics, residuals, made = [], np.full_like(values, np.nan), {}
    for sensor, kept in enumerate(np.isfinite(values).all(axis=2).T):
        if kept.tobytes() not in made:
            maker = residual_maker(null[kept])
            x = maker @ tested[kept]
            unmixed = x @ np.linalg.inv(x.T @ x + 0.01 * len(x) * np.eye(len(terms)))
            made[kept.tobytes()] = maker, *block_scores(unmixed, maker, member[:, kept])
        maker, by_block, covariance = made[kept.tobytes()]
        residuals[kept, sensor] = maker @ values[kept, sensor]
        scores = by_block @ residuals[kept, sensor]
        for shift in np.unique(shifts):
            weights = emphasis * (shifts == shift)
            expected = np.einsum("k,kgh->gh", weights, covariance)
            expected /= np.trace(expected)
            for found in np.einsum("k,kgt,kht->tgh", weights, scores, scores):
                excess = (found - np.trace(found) * expected) * (1 - np.eye(len(found)))
                sums = ((signs @ excess) * signs).sum(1) / np.sqrt(2 * np.sum(excess**2))
                statistics.append(sums / ((signs @ expected) * signs).sum(1))
    return np.reshape(statistics, (values.shape[1], -1, len(signs))), residuals


def products(values):
    return np.einsum("sct,sdt->cd", values, values, optimize=True)


def filled(residuals, maker):
    """Each rejected step as its sensor's regression on the others predicts it."""
    lost, result = np.isnan(residuals).any(axis=2), np.nan_to_num(residuals)
    taken = np.zeros_like(result)
    for number in range(6):
        fitted = result - np.tensordot(maker, result, 1) if number >= 3 else 0
        result -= fitted
        taken += fitted
        covariance = products(result)
        for step in np.flatnonzero(lost.any(axis=1)):
            gap, known = lost[step], ~lost[step]
            solved = np.linalg.solve(covariance[np.ix_(known, known)], result[step, known])
            result[step, gap] = covariance[np.ix_(gap, known)] @ solved
    return result + taken


def binned(values, step, seconds=0.008):
    count = int(np.clip(round(step / seconds), 1, values.shape[-1]))
    which = np.arange(values.shape[-1]) * count // values.shape[-1]
    return np.stack([values[..., which == n].mean(axis=-1) for n in range(count)], axis=-1)


def principal(noise):
    """(components, sensors): the principal components of the correlations, strongest first."""
    scale = np.sqrt(products(noise).diagonal())
    levels, vectors = np.linalg.eigh(products(noise) / np.outer(scale, scale))
    return (vectors / np.sqrt(levels + 1e-3) / scale[:, None]).T[levels > 1e-7][::-1]


def gains(residuals, null):
    """(steps,) the roots of the steps' weights."""
    g = np.ones(len(residuals))
    for _ in range(3):
        scaled = np.tensordot(residual_maker(g[:, None] * null) * g, residuals, 1)
        white = principal(scaled)[:48] @ scaled
        power = np.mean(white**2, axis=(1, 2)) / g**2
        g = np.minimum(1, (1 + 20 / white[0].size) * np.median(power) / power) ** 0.5
    return g


def whitener(noise, follows, step, first_order):
    """The filter in space and time, as a function of values and of which steps follow another."""
    n_points, (mixing, rest) = noise.shape[2], np.split(principal(noise), [48])
    if len(rest):
        mixing = np.vstack([mixing, np.linalg.svd(np.hstack(rest @ first_order))[0].T[:2] @ rest])
    rate = n_points / step
    series = np.hstack(mixing @ noise)
    stretch = np.repeat(np.cumsum(~follows), n_points)
    typical = int(np.median(np.bincount(stretch)[stretch]))
    lags = min(round(0.1 * rate), 32, typical - 1, len(stretch) // 20)
    starts = np.array([t for t in range(len(stretch) - lags) if stretch[t] == stretch[t + lags]])
    starts = starts[
        np.linspace(0, len(starts) - 1, min(len(starts), 50_000 // len(series))).astype(int)
    ]
    windows = np.vstack([row[starts[:, None] + np.arange(lags + 1)] / row.std() for row in series])
    change = windows[:, min(max(1, round(0.01 * rate)), lags)] - windows[:, 0]
    levels, vectors = np.linalg.eigh(windows.T @ windows / len(windows))
    levels = np.maximum(levels, np.mean(change**2) / 2 * min(0.5, rate / 2000))
    predictors = np.linalg.inv(np.linalg.cholesky(vectors * levels @ vectors.T))
    reach = int(4 * 0.015 * rate + 0.5)
    gaussian = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (0.015 * rate)) ** 2)

    def in_time(values, follows):
        series = np.hstack(mixing @ values)
        white, seen = np.empty_like(series), 0
        for t in range(series.shape[1]):
            seen = min(seen + 1, lags) if t % n_points or follows[t // n_points] else 0
            white[:, t] = series[:, t - seen : t + 1] @ predictors[seen, : seen + 1]
        white = white.reshape(len(series), 1 if follows.any() else len(values), -1)
        padded = np.pad(white, [(0, 0), (0, 0), (reach, reach)], "symmetric")
        smooth = np.lib.stride_tricks.sliding_window_view(padded, len(gaussian), axis=2) @ gaussian
        return smooth.reshape(len(series), -1, n_points).swapaxes(0, 1)

    covariance = products(in_time(noise, follows))
    again = np.linalg.inv(np.linalg.cholesky(covariance + 1e-3 * np.diag(covariance.diagonal())))
    return lambda values, follows: again @ in_time(values, follows)


def self_field(white, first_order):
    filtered = white(first_order, np.arange(len(first_order)) > 0)
    return np.linalg.eigh(products(filtered))[1][:, -1]


def kernel_weight(term, step):
    delays = [delay for _, delay in term]
    return 0.5 ** len(term) / (1 + max(delays) * step / 0.25) ** 2 / (1 + np.ptp(delays))


def interaction(values, states, memory, step, own_terms, terms, nuisance, blocks, signs):
    """The pointwise statistic (sensors, times, patterns), and the pooled ones (some, patterns).

    The first ``memory - 1`` steps of each trial are run-up, and ``values`` does not hold them.
    """

    def used(term):
        return column(states, term)[:, memory - 1 :]

    def centred(term):
        parts = (used([one for one in term if one[0] == index]) for index in dict(term))
        return np.prod([part - part.mean(axis=1, keepdims=True) for part in parts], axis=0)

    own = np.column_stack([used(term).ravel() for term in own_terms])
    tested = np.column_stack([centred(term).ravel() for term in terms])
    null, member = np.hstack([own, nuisance]), blocks == np.arange(signs.shape[1])[:, None]
    each_point, residuals = pointwise(values, null, tested, terms, member, signs)

    kernels = np.zeros((null.shape[1], *values.shape[1:]))
    for sensor, kept in enumerate(np.isfinite(values).all(axis=2).T):
        kernels[:, sensor] = np.linalg.lstsq(null[kept], values[kept, sensor], rcond=1e-9)[0]
    whole = filled(binned(residuals, step), residual_maker(null))
    whole += np.tensordot(null, binned(kernels, step), 1)
    g = gains(whole, null)
    kernels = np.tensordot(np.linalg.pinv(g[:, None] * null, rtol=1e-9) * g, whole, 1)
    first_order = kernels[: len(own_terms)][[len(term) == 1 for term in own_terms]]
    maker = residual_maker(g[:, None] * null)
    noise = np.tensordot(maker * g, whole, 1)
    follows = np.arange(len(values)) % used(()).shape[1] > 0
    white = whitener(noise, follows, step, first_order)
    across, within = (np.tensordot(maker, white(noise, f), 1) for f in (follows, follows & False))
    by_block, covariance = block_scores(maker * g @ tested, maker, member)
    lags = [lag for n in range(1, int(np.ceil(0.1 / step)) + 1) for lag in (n, -n)]
    alike = [
        np.corrcoef(np.roll(tested, lag, 0).T, own.T)[: len(terms), len(terms) :] for lag in lags
    ]
    continuing = np.abs(alike).max(axis=(0, 2)) > 0.35
    scores = np.array(
        [
            np.tensordot(x, within if c else across, 1)
            for x, c in zip(by_block, continuing, strict=True)
        ]
    )
    z = (
        np.tensordot(signs, scores, (1, 1))
        / np.sqrt(quadratic(signs, covariance).T)[..., None, None]
    )
    ahead = [(-1,), (memory,), (-1, 0), (memory - 1, memory)]
    nexts = np.array([used([(i, d) for d in delays]).ravel() for i in (0, 1) for delays in ahead])
    equal = np.abs([used(term).ravel() for term in terms] @ nexts.T) == np.abs(nexts).sum(axis=1)
    z[:, equal.any(axis=1)] = 0
    weights = np.array([kernel_weight(term, step) for term in terms])
    lowest = [len(term) == min(map(len, terms)) for term in terms]
    field = self_field(white, first_order)
    power = np.einsum("k,pkct,pkdt->pcd", weights, z, z, optimize=True)
    alone = np.sum(z[:, lowest & ~equal.any(axis=1)] ** 2, axis=(2, 3))
    pooled = [(alone / alone.mean(axis=0)).max(axis=1), power @ field @ field]
    pooled += [np.linalg.eigvalsh(power[:, :count, :count])[:, -1] for count in (50, 16, 6)]
    return each_point, np.array([*pooled, each_point.max(axis=(0, 1))])


def fit_with_errors(values, matrix, blocks):
    """Least squares (kernels, sensors, points), and CR2's deviations (blocks, the same)."""
    kernels = np.zeros((matrix.shape[1], *values.shape[1:]))
    deviations = np.zeros((blocks.max() + 1, *kernels.shape))
    for sensor, kept in enumerate(np.isfinite(values).all(axis=2).T):
        s, inverse = matrix[kept], np.linalg.pinv(matrix[kept])
        kernels[:, sensor] = inverse @ values[kept, sensor]
        residuals = values[kept, sensor] - s @ kernels[:, sensor]
        for block in range(len(deviations)):
            rows = blocks[kept] == block
            levels, vectors = np.linalg.eigh(np.eye(rows.sum()) - s[rows] @ inverse[:, rows])
            restored = vectors / np.sqrt(levels) @ vectors.T @ residuals[rows]
            deviations[block, :, sensor] = inverse[:, rows] @ restored
    return kernels, deviations


def null_blocks(difference, deviations, expected):
    """(blocks, steps, sensors, points): each block's noise, were there no difference.

    For each condition, ``deviations`` has that shape too, and ``expected`` (blocks, steps, sensors)
    is the power that white noise gives them.
    """
    powers = np.array([np.sum(one**2, axis=(0, 3)) for one in deviations])
    shares = powers / powers.sum(axis=0)
    due = np.vstack(
        [one / one.sum(axis=0) * share for one, share in zip(expected, shares, strict=True)]
    )[..., None]
    return np.sqrt(1 - due) * np.vstack(deviations) + due * difference


def pointwise_contrast(difference, blocks, signs):
    """(patterns, steps, sensors, points)."""
    sums = np.tensordot(signs, blocks, 1)
    variance = np.sum(blocks**2, axis=0).mean(axis=-1) - np.mean(sums**2, axis=-1) / len(blocks)
    sums[0] = difference
    return np.abs(sums) / np.sqrt(variance)[..., None]


def artifact_remover(noises):
    """From each fit's deviations (blocks, kernels, sensors, points), a projection of values."""
    waveforms, size = [], noises[0][0, 0].size
    projection = np.eye(size)

    def removed(values):
        return (values.reshape(-1, size) @ projection).reshape(values.shape)

    for _ in range(3):
        left = [removed(noise) for noise in noises]
        white = np.kron(principal(np.vstack([*left[0], *left[1]])), np.eye(left[0].shape[3]))
        for noise in left:
            rows = noise.reshape(*noise.shape[:2], size)
            mixtures, sizes, _ = np.linalg.svd(rows @ white.T, full_matrices=False)
            waveforms += [*(mixtures.mT @ rows)[sizes**2 > 4 * np.median(sizes[:, 0] ** 2)]]
        projection = np.eye(size) - white.T @ np.linalg.pinv(waveforms @ white.T) @ waveforms
    return removed


def pooled_contrast(difference, deviations, expected, noises, follows, first_order, step, signs):
    """(patterns,). ``noises`` holds the deviations of each fit's kernels."""
    removed = artifact_remover([binned(noise, step) for noise in noises])
    difference, first_order, *deviations = (
        removed(binned(one, step)) for one in (difference, first_order, *deviations)
    )
    blocks = null_blocks(difference, deviations, expected)
    blocks += (difference - blocks.sum(axis=0)) / len(blocks)
    noise = removed(binned(np.vstack([*noises[0], *noises[1]]), step))
    white = whitener(noise, follows, step, first_order)
    sums = np.tensordot(signs, [white(one, np.arange(len(one)) > 0) for one in blocks], 1)
    return np.sum((self_field(white, first_order) @ sums) ** 2, axis=(1, 2))


def p_values(observed, null):
    return np.mean(null >= (observed - 1e-4 * np.abs(observed))[..., None], axis=-1)


def joint_p_value(statistics):
    each = np.sort([p_values(row, row) for row in statistics], axis=0)
    ranks = [
        (best, rest) for best, rest in zip(each[0], each[1:].sum(axis=0).round(9), strict=True)
    ]
    return np.mean([one <= ranks[0] for one in ranks])
