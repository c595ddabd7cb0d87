"""The arguments that every estimator shares, and their checks."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import torch
from numpy.typing import ArrayLike, DTypeLike
from sklearn.base import BaseEstimator

from inference.starts import STARTS, Start
from zoo.basics.arguments import is_auto, require_choice, require_integer, require_number
from zoo.basics.cores import thread_count
from zoo.basics.numbers import DTYPES, RandomState, TensorMaker, dtype_name, require_float64
from zoo.estimators.threaded import honour_n_jobs
from zoo.fitting import custom
from zoo.fitting.custom import MethodChoice
from zoo.fitting.methods import Method
from zoo.fitting.plan import Plan

FEWEST_TO_SEARCH = 20  # iterations
OUR_CHOICE = (
    "auto",
    "search",
)  # of `init`; the first searches unless `n_init` is given, or the method does not


@dataclass(eq=False, repr=False)
class Settings(BaseEstimator):
    """See docs/estimators.md. Estimators are dataclasses, which spares each one a long `__init__`."""

    n_components: int = 1
    _: KW_ONLY
    method: MethodChoice = "em"
    init: str | ArrayLike = "auto"
    n_init: int | str = "auto"
    max_iter: int | None = None
    tol: float | None = None
    batch_size: int | None = None
    burn_in: int | None = None
    thin: int | None = None
    random_state: RandomState = None
    n_jobs: int | None = None
    device: str | torch.device = "cpu"
    dtype: DTypeLike | torch.dtype = "float64"
    verbose: bool = False

    methods: ClassVar[Mapping[str, Method]]
    start_rules: ClassVar[Mapping[str, Start]] = STARTS  # what `init` may name
    without_nuts: ClassVar[str] = ""  # why "nuts" is not among the methods, if it is not

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        honour_n_jobs(cls)

    @property
    def fit_method(self) -> Method:
        return custom.resolved(self.method, self.methods)

    @property
    def method_name(self) -> str:
        """For tables and messages."""
        return custom.name_of_code(self.method)

    @property
    def fitted_by(self) -> str:
        """The named method whose view of the model this one takes."""
        return custom.seen_as(self.method)

    @property
    def has_noise(self) -> bool:
        """Whether the fitted results end with a noise component, which `n_components` does not count."""
        return False

    @property
    def tensor_maker(self) -> TensorMaker:
        """Makes the fit's tensors. `dtype_` is set only if the data needed more digits than `dtype` has."""
        require_choice("dtype", name := dtype_name(self.dtype), DTYPES)
        require_float64(self.device)
        return TensorMaker(vars(self).get("dtype_", name), self.device)

    def fit_plan(self) -> Plan:
        """The arguments, with the method's defaults in place of None. A start that `init` gives as an array
        is added when the rows are known."""
        method = self.fit_method
        max_iter = method.max_iter if self.max_iter is None else self.max_iter
        require_integer("max_iter", max_iter)
        brief = max_iter < FEWEST_TO_SEARCH or self.tol == 0  # the user wants just so many iterations
        chosen = isinstance(self.init, str) and self.init in OUR_CHOICE
        return Plan(
            max_iter,
            method.tol if self.tol is None else self.tol,
            self.start_rules["kmeans" if chosen or not isinstance(self.init, str) else self.init],
            1 if is_auto(self.n_init) else self.n_init,  # type: ignore[arg-type]
            self.batch_size,
            max_iter // 2 if self.burn_in is None else self.burn_in,
            method.thin if self.thin is None else self.thin,
            self.n_jobs,
            self.random_state,
            self.verbose,
            loosening=method.loosening if self.tol is None else 1.0,
            searches=chosen
            and (self.init == "search" or (is_auto(self.n_init) and method.searches and not brief)),
            ordered=chosen,
        )

    def check_settings(self) -> None:
        """Raise for the first argument that is wrong. `fit` does this before it looks at the data."""
        self.check_method()
        if isinstance(self.init, str):
            require_choice("init", self.init, [*OUR_CHOICE, *self.start_rules])
        self._check_n_components()
        plan = self.fit_plan()
        require_integer("n_init", plan.n_init)
        require_integer("thin", plan.thin)
        require_number("tol", plan.tol)
        if self.fit_method.samples:
            require_integer("burn_in", plan.burn_in, least=0)
            if plan.burn_in >= plan.max_iter:
                raise ValueError(
                    f"burn_in={self.burn_in} leaves no draws; raise max_iter, which includes it."
                )
        if self.batch_size is not None:
            require_integer("batch_size", self.batch_size)
            if self.fit_method.kind != "svi":
                self._require_additive("batch_size")
        thread_count(self.n_jobs)
        try:
            self.tensor_maker(0)
        except (RuntimeError, AssertionError) as error:
            raise ValueError(f"device={self.device!r} cannot be used: {error}") from None

    def check_method(self) -> None:
        if not isinstance(self.method, str):
            custom.check_choice(self.method)
        if self.fitted_by == "nuts" and "nuts" not in self.methods:
            raise ValueError(
                f"{type(self).__name__} cannot be fitted by {self.method_name}: "
                f"{self.without_nuts}. Its methods "
                f"are {', '.join(self.methods)}."
            )
        require_choice("method", self.fitted_by, self.methods)

    def _require_additive(self, what: str) -> None:
        """Minibatches, shards and clusters are for the kernels whose statistics add up over the rows."""
        if self.fit_method.kind != "optimiser":
            able = " or ".join(repr(name) for name, each in self.methods.items() if each.kind == "optimiser")
            advice = f"use method {able}" if able else "GaussianMixture does not"
            raise ValueError(
                f"{what} does not go with method={self.method_name!r}, which needs all the rows; {advice}."
            )

    def _check_n_components(self) -> None:
        require_integer("n_components", self.n_components)
