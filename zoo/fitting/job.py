"""What belongs to one call of `fit`, and not to the model."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import torch

from inference import loop
from inference.chains import Chain
from inference.executors import Executor

if TYPE_CHECKING:
    from zoo.fitting.checkpoints import Checkpoint
    from zoo.fitting.cluster import Cluster


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a fit.

    Attributes
    ----------
    estimator : the model, fitted as far as it got
    checkpoint : the path from which the same call would go on, or None
    """

    def __init__(self, estimator: Any, checkpoint: Any = None) -> None:
        resume = f" The same call will go on from {checkpoint}." if checkpoint else ""
        super().__init__(
            f"The {type(estimator).__name__} holds the best state so far, from iteration "
            f"{estimator.n_iter_}; it is also this exception's `estimator`.{resume}"
        )
        self.estimator, self.checkpoint = estimator, checkpoint


@dataclass
class Job:
    checkpoint: "Checkpoint | None" = None
    cluster: "Cluster | None" = None
    stopped: loop.Record | None = None  # where the loop stood, if Ctrl-C ended it

    def identify(self, data: Any) -> None:
        if self.checkpoint is not None:
            self.checkpoint.require_same(**{"data set": data})

    def hold_in(self, executor: Executor) -> None:
        """Where the per-row state of a checkpoint goes back to."""
        if self.checkpoint is not None:
            self.checkpoint.hold = executor.hold

    def run(self, driver: loop.Driver, generator: torch.Generator, **options: Any) -> list[loop.Run]:
        """`loop.fit`, which after Ctrl-C gives the runs as they stand."""
        try:
            with nullcontext() if self.checkpoint is None else self.checkpoint.patience():
                return loop.fit(driver, generator, keeper=self.checkpoint, **options)
        except loop.Interrupted as interruption:
            record = self.stopped = interruption.record
        if record.current is None or (record.finished and isinstance(driver, Chain)):
            return loop.best_first(record.finished)  # a shorter chain could not be pooled with them
        return loop.best_first([*record.finished, record.current])
