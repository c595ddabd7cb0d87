"""From the covariance of a program's coordinates to the errors of its results, by the delta method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import stats

from inference.turns import unchecked
from zoo.data.tables.conversion import to_numpy
from zoo.evaluation.publishing.information import Information
from zoo.evaluation.publishing.results import Results

STEP = 1e-5  # of the central differences
STILL = 1e-9  # a result that changes by less than this share of its size does not depend on the coordinates
ASTRAY = 1e-3  # a result with more than this share of its gradient along flat directions is not identified
LONGEST_STEP = 30.0  # of a coordinate, on the way to an interval's end

BOUNDARY, UNIDENTIFIED, FIXED = "on the boundary", "not identified", "fixed"


@dataclass(frozen=True, eq=False)
class Delta:
    information: Information
    results: Results

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(results, coordinates). It is by differences, since results are laid out for users in NumPy."""
        steps = STEP * np.eye(len(self.information.gradient))
        if not len(steps):
            return np.zeros((len(self.results.estimates), 0))
        slopes = (self._at(steps) - self._at(-steps)).T / (2 * STEP)
        return np.where(np.abs(slopes) > STILL * np.abs(self.results.estimates)[:, None], slopes, 0)

    def errors(self, covariance: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standard errors, and the ends of the intervals.

        An interval is straight in the coordinates, so it is symmetric for a mean, on the logit scale for a
        probability and on the log scale for a variance, and it never leaves the possible values.
        """
        directions = self.jacobian @ covariance
        errors = np.sqrt((directions * self.jacobian).sum(axis=1).clip(0))
        ends, chosen = (
            np.tile(self.results.estimates, (3, 1)),
            np.flatnonzero((errors > 0) & (self.notes == "")),
        )
        for block in np.array_split(chosen, -(-len(chosen) // 256)) if len(chosen) else []:
            steps = stats.norm.ppf((1 + level) / 2) * directions[block] / errors[block, None]
            for end, sign in enumerate((-1, 1)):
                moved = self._at((sign * steps).clip(-LONGEST_STEP, LONGEST_STEP))
                ends[end, block] = moved[np.arange(len(block)), block]
        return errors, ends.min(axis=0), ends.max(axis=0)

    @cached_property
    def notes(self) -> np.ndarray:
        """For each result: why it has no standard error, if it has none."""
        information, estimates = self.information, self.results.estimates
        boundary, still = to_numpy(information.on_boundary), ~self.jacobian.any(axis=1)
        mostly_boundary = (_unit(self.jacobian)[:, boundary] ** 2).sum(axis=1) > 0.5
        # A probability that has rounded to 0 or 1 no longer moves.
        kinds = self.results.labels.get_level_values("result")
        rounded = kinds.isin(["weights", "profiles", "means", "components"]) & np.isin(
            estimates.round(8), (0, 1)
        )
        inside = _unit(self.jacobian * to_numpy(information.scale) * ~boundary)
        astray = ((inside @ to_numpy(information.flat)) ** 2).sum(axis=1) > ASTRAY
        return np.select(
            [mostly_boundary | (still & rounded & boundary.any()), still, astray],
            [BOUNDARY, FIXED, UNIDENTIFIED],
            "",
        )

    def _at(self, points: np.ndarray) -> np.ndarray:
        coordinates, model = self.information.coordinates, self.information.study.model
        with unchecked():
            each = [
                model.from_sites(coordinates.sites(point))
                for point in torch.from_numpy(points).to(coordinates.origin)
            ]
        return self.results.of(each)


def _unit(rows: np.ndarray) -> np.ndarray:
    """Each row at a length of one, even if its squares would underflow."""
    rows = rows / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
