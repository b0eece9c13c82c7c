"""Temporary: what the former optimiser asks of a limit. It serves limits on plain axes only."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ground.convex.terms import Scales, Snapshot, Term, mean_term, root_term
from ground.points.cloud import Cloud
from ground.points.normal import gaussian_radius, sigmas_beyond


def burn_quantile(snapshot: Snapshot, risk: float) -> list[Term]:
    """‖ū‖ + √χ²·σ_max, which a Gaussian burn's size exceeds with a probability below `risk`."""
    assert snapshot.burns is not None
    identity = np.eye(len(snapshot.burns.mean))
    spread = root_term(
        "spectral", snapshot, "burns", gaussian_radius(len(identity), risk) * identity
    )
    return [mean_term("norm", snapshot, "burns", identity), spread]


class OldLimit:
    @property
    def form(self: Any) -> str:
        return getattr(self, "kind", type(self).__name__)

    @property
    def one_sided(self: Any) -> bool:
        return self.form in ("half_space", "keep_out", "burn")

    @property
    def axes(self: Any) -> list[int]:
        names = ["x", "y", "z", "vx", "vy", "vz"]
        return self.outputs.axes or list(map(names.index, self.outputs.names))

    def seen(self: Any, cloud: Cloud) -> Cloud:
        return Cloud(cloud.points[:, self.axes], cloud.weights)

    def measure(self: Any, points: Any, time: float = 0.0) -> Any:
        return np.where(np.isnan(points[:, 0]), np.nan, self.depths(points, time)[:, 0])

    def _offsets(self: Any, means: Any, times: Any) -> Any:
        return self.outputs.values(means[:, None], times)[:, 0] - self.faces.centre[0]

    def model(self: Any, snapshot: Snapshot) -> list[list[Term]]:
        cloud, form, node = snapshot.states, self.form, snapshot.node
        nx = len(cloud.mean)
        if form == "burn":
            zero = mean_term("linear", snapshot, "burns", 0 * self.faces.normal[0])
            return [
                [*burn_quantile(snapshot, self.risk), replace(zero, value=-self.faces.offset[0])]
            ]
        select = np.eye(nx)[self.axes]
        if form in ("Mean", "Standardised"):
            seen = self.seen(cloud)
            pairs = zip(self.statistic(seen), self.jacobian(seen) @ select, strict=True)
            return [[Term("linear", node, "states", value, slope)] for value, slope in pairs]
        if form == "Ellipsoid":
            mix = self.mix @ select
            if self.power == 1:
                return [[root_term("spectral", snapshot, "states", mix)]]
            slope = np.einsum(
                "ac,bd,cdin->abin", mix, mix, cloud.covariance_jacobian(), optimize=True
            )
            return [[Term("spectral", node, "states", mix @ cloud.covariance @ mix.T, slope)]]
        level, factor = self.faces.offset[0], sigmas_beyond(self.risk)
        if form == "half_space":
            normal = self.faces.normal[0] @ select
            centre = mean_term("linear", snapshot, "states", normal)
            sigma = root_term("norm", snapshot, "states", factor * normal)
            return [[replace(centre, value=centre.value - level), sigma]]
        offset = self._offsets(cloud.mean[None], np.array([snapshot.time]))[0]
        if form == "keep_in":
            radius = mean_term("linear", snapshot, "states", 0 * select[0])
            return [
                [
                    replace(mean_term("norm", snapshot, "states", select), value=offset),
                    root_term(
                        "spectral", snapshot, "states", sigmas_beyond(self.risk / 2) * select
                    ),
                    replace(radius, value=np.array(-level)),
                ]
            ]
        if not offset.any():
            offset = np.full_like(offset, -1e-9 * level)
        distance = np.linalg.norm(offset)
        outward = offset / distance @ select
        depth = mean_term("linear", snapshot, "states", -outward)
        sigma = root_term("norm", snapshot, "states", factor * outward)
        turning = (
            factor * cloud.root.T @ (select.T @ select - np.outer(outward, outward)) / distance
        )
        turned = sigma.jacobian + mean_term("norm", snapshot, "states", turning).jacobian
        return [
            [replace(depth, value=np.array(-level - distance)), replace(sigma, jacobian=turned)]
        ]

    def scale(self: Any, snapshot: Snapshot, scales: Scales) -> Any:
        match self.form:
            case "Mean":
                return scales.state[self.axes] / self.sigma(self.seen(snapshot.states))
            case "Ellipsoid":
                return self.upper * self.power
            case "Standardised":
                return math.prod(range(self.order - 1, 0, -2))
            case "half_space":
                return float(np.linalg.norm(self.faces.normal[0] * scales.state[self.axes]))
            case "keep_out":
                return float(scales.state[self.axes].max())
            case "burn":
                return min(self.faces.offset[0], 3 * scales.burn)
        return self.faces.offset[0]

    def gaussian(self: Any, means: Any, times: Any) -> Any:
        form, size = self.form, means.shape[1]
        if form in ("Mean", "Standardised"):
            return None
        if form == "Ellipsoid":
            return np.array(1.0 - self.power), self.power * self.mix @ np.eye(size)[self.axes]
        level = self.faces.offset[0]
        if form == "burn":
            mix = gaussian_radius(size, self.risk) * np.eye(size)
            return np.linalg.norm(means, axis=1) - level, mix
        select = np.eye(size)[self.axes]
        if form == "half_space":
            normal = self.faces.normal[0] @ select
            return means @ normal - level, sigmas_beyond(self.risk) * normal[None]
        offsets = self._offsets(means, times)
        distances = np.linalg.norm(offsets, axis=1)
        if form == "keep_in":
            return distances - level, sigmas_beyond(self.risk / 2) * select
        distances = distances.clip(-1e-9 * level)
        outward = offsets / distances[:, None] @ select
        return -level - distances, sigmas_beyond(self.risk) * outward[:, None]
