"""A fingerprint that ties a verification to the whole of its design."""

import hashlib
import json

from ground.problem.design import Design

# The keys of design.json that a verdict or a report rests on. The list is fixed, so that a later
# format with more keys leaves the digests of stored designs as they are.
_KEYS = (
    *("scenario", "times", "mean", "feedforward", "gain", "envelope", "dv99_bound", "dv_mean"),
    *("covariance", "skewness", "kurtosis", "burn_sigma", "margins"),
)


def design_digest(design: Design) -> str:
    """SHA-256 of the scenario, the policy and the forecast; the same once saved and loaded."""
    stored = json.loads(design.to_json(), parse_int=float)
    text = json.dumps([stored[key] for key in _KEYS], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
