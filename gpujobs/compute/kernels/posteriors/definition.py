"""A mixture's memberships in plain NumPy."""

import numpy as np


def posteriors(log_joint: np.ndarray, hard: bool) -> tuple:
    top = log_joint.max(axis=1, keepdims=True)
    scaled = np.exp(log_joint - top)
    total = scaled.sum(axis=1, keepdims=True)
    cluster = scaled.argmax(axis=1).astype(np.int32)
    if hard:
        shares = np.eye(log_joint.shape[1])[cluster]
    else:
        shares = scaled / total
    return shares, (top + np.log(total))[:, 0], cluster
