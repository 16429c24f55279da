"""Simulate a softmax, and log it in the form that the policy reads."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from sklearn_cfd._typing import Floats, Served
from sklearn_cfd.policies import Requests

# A weight this far below the heaviest, as a logarithm, is about to underflow.
_COLDEST = -700.0


def serve_softmax(
    requests: Requests, form: str, names: Sequence[Hashable], options: dict[str, Any]
) -> Served:
    """``names`` are the policy's columns. An option that is not among them is a constant."""
    score = requests.score(0)
    stated = options.get("temperature", 1)
    temperature = requests.temperature if stated == 1 else stated
    if requests.temperature not in (1, temperature):
        raise ValueError(
            f"The logger has the temperature {stated!r}, and the simulation "
            f"{requests.temperature!r}. Leave the simulation's out."
        )
    if not isinstance(temperature, Real):
        temperature = requests.rng.uniform(0.5, 1.5, (len(score), 1))
    logit: Any = score / temperature
    relative = logit - logit.max(axis=1, keepdims=True)
    floored = np.where(score > -np.inf, np.maximum(relative, _COLDEST), -np.inf)
    drawn = floored if form == "weights" else relative
    order = np.argsort(-drawn - requests.rng.gumbel(size=score.shape), axis=1)
    unshown = np.arange(score.shape[1]) >= requests.n_shown[:, None]

    weight = np.exp(floored)
    ordered = np.take_along_axis(weight, order, axis=1)
    found: dict[Any, Any] = {
        "weight": weight,
        "total_weight": ordered.sum(axis=1, keepdims=True),
        "rest_weight": np.where(unshown, ordered, 0).sum(axis=1, keepdims=True),
    }
    columns = dict(found)
    if form == "weights":
        own = weight
    elif form == "fitted":
        return order, columns | {names[0]: score}
    else:
        ordered = np.take_along_axis(logit, order, axis=1)
        left = np.logaddexp.accumulate(ordered[:, ::-1], axis=1)[:, ::-1]
        found["log_total"] = left[:, :1]
        found["log_rest"] = np.where(unshown, left, -np.inf).max(axis=1, keepdims=True)
        found["temperature"] = temperature
        own = logit if stated == 1 else score
        if form != "logits":
            chance = np.exp(ordered - np.where(unshown, np.inf, left))
            chance = chance.cumprod(axis=1) if form == "prefix_propensities" else chance
            own = np.take_along_axis(chance, np.argsort(order, axis=1), axis=1)
    for option, value in options.items():
        if value in names[1:]:
            columns[value] = found[option]
        elif option != "temperature":
            own = _rescaled(own, found[option], option, value, 1 if stated == 1 else temperature)
    return order, columns | {names[0]: own}


def _rescaled(own: Floats, found: Floats, option: str, value: float, unit: Any) -> Floats:
    """Weights or logits on the scale where the sum that was ``found`` has the stated value."""
    is_log = option.startswith("log")
    nothing = -np.inf if is_log else 0
    if ((found == nothing) != (value == nothing)).any():
        raise ValueError(
            f"The logger has {option}={value!r}, but some simulated banners have "
            f"{'' if value == nothing else 'no '}unshown candidates. Name a column for it."
        )
    if value == nothing:
        return own
    return own + (value - found) * unit if is_log else own / found * value
