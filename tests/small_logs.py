"""Small simulated logs, apart from the package's simulator. Matrices are (banners, slots)."""

import numpy as np
import pandas as pd


def ranks(score):
    return np.argsort(np.argsort(-score, axis=1), axis=1)


def sliced(appeal, production, share, rng, **columns):
    """Production's order, but for a shuffled share. Slot r is seen 1 / (r + 1) of the time."""
    n_banners = len(appeal)
    shuffled = rng.random((n_banners, 1)) < share
    position = ranks(np.where(shuffled, rng.random(appeal.shape), production))
    columns |= {
        "banner": np.arange(n_banners)[:, None],
        "position": position,
        "shuffled": shuffled,
        "click": (rng.random(appeal.shape) < appeal / (position + 1)).astype(int),
        "production": production,
    }
    return pd.DataFrame({k: np.broadcast_to(v, appeal.shape).ravel() for k, v in columns.items()})


def gain(appeal, score, baseline):
    return (appeal / (ranks(score) + 1)).sum() / (appeal / (ranks(baseline) + 1)).sum() - 1


def appeal_of(quality):
    return 0.6 / (1 + np.exp(1 - quality))
