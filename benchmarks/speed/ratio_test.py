"""The bootstrap likelihood-ratio test of four classes against three, beside StepMix's."""

import contextlib
import io

import numpy as np
from stepmix import StepMix
from stepmix.bootstrap import bootstrap

import zoo
from benchmarks.common import Results, league, timed

RATES = np.array([[0.85] * 8, [0.85] * 4 + [0.2] * 4, [0.2] * 8])
N_ROWS = 1000


def run(n_replicates: int = 500) -> Results:
    rng = np.random.default_rng(0)
    X = (rng.random((N_ROWS, 8)) < RATES[rng.choice(3, N_ROWS, p=[0.3, 0.3, 0.4])]).astype(int)

    def ours() -> np.ndarray:
        model = zoo.BernoulliMixture(4, smoothing=0, random_state=0)
        return zoo.likelihood_ratio_test(model, X, n_replicates=n_replicates, progress=False).replicates

    def stepmix() -> np.ndarray:
        """The calls that its `blrt` makes, which itself returns only the p-value."""
        models = [StepMix(k, measurement="binary", random_state=0, progress_bar=0).fit(X) for k in (3, 4)]
        settings = {"parametric": True, "identify_classes": False, "progress_bar": False, "random_state": 42}
        with contextlib.redirect_stdout(io.StringIO()):
            null, alternative = (
                bootstrap(model, X, n_repetitions=n_replicates, sampler=models[0], **settings)[1][
                    "LL"
                ].to_numpy()
                for model in models
            )
        return 2 * (alternative - null)

    def measured(work) -> tuple[float, str]:
        seconds, statistics = timed(work)
        return seconds, f"{np.quantile(statistics, 0.95):.1f}"

    yield (
        f"Four classes against three, with {n_replicates} samples of {N_ROWS:,} rows and 8 yes/no columns, "
        "by maximum likelihood. Each library has its default starts: 20 for a sample here, and one in "
        "StepMix. Too few starts make the critical value too low, so that the test rejects too often."
    )
    yield league(measured(ours), {"StepMix": measured(stepmix)}, "critical value at 5%")
