"""A whole estimator from the Pyro program of a finite mixture."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from torch import Tensor
from torch.distributions import constraints, transform_to

from guides import handlers
from guides.own.store import Store
from inference.data import DenseRows
from inference.groups import GroupedRows
from inference.mixture.em import Likelihood
from inference.turns import turn
from zoo.basics.numbers import RandomState
from zoo.data.tables import groups
from zoo.data.tables.checks import constant_columns, warn_of_constants
from zoo.data.tables.conversion import to_arrays, to_numpy
from zoo.data.tables.design import Design
from zoo.data.tables.encoding import Data, Matrix, count_rows, in_memory, listing, with_absent
from zoo.estimators import declared, inputs
from zoo.estimators.declared import Example
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.precision import ensure_precision, named_columns
from zoo.estimators.stated import Form
from zoo.estimators.training import Training
from zoo.fitting.custom import MethodChoice
from zoo.fitting.methods import KERNEL, NUMERICAL, NUTS, SVI, Method
from zoo.fitting.outcome import Outcome
from zoo.fitting.plan import Plan
from zoo.fitting.search.race import Soundness
from zoo.modelling.own import guiding, kinds
from zoo.modelling.own.held_out import modelled_cells
from zoo.modelling.own.mixture import ProgramModel
from zoo.modelling.own.mixture_kernels import Components, Parameters
from zoo.modelling.own.program import Layout, OwnProgram
from zoo.modelling.own.reading import Reading, require_support
from zoo.modelling.own.search import plain_support
from zoo.modelling.own.trial import stray_weights

# Arguments of every finite mixture, with their defaults. A subclass may give one a meaning of its own.
SHARED_ARGUMENTS = {"weight_concentration": 1.0, "covariates": None, "fixed": None}


@dataclass(eq=False, repr=False)
class ProgramMixture(MixtureEstimator[DenseRows, Components]):
    """The base of a finite mixture of your own, for rows of numbers. Write `program`, and EM, SVI and NUTS
    fit it.

    Annotated class attributes become the estimator's arguments, and each parameter site a fitted attribute.
    docs/extending.md is the guide.

    Attributes
    ----------
    likelihood : Likelihood or None
        A kernel for EM, which then becomes the default method. See also `make_likelihood`.
    flat_priors : names of sites
        Those whose priors EM and SVI leave out, for maximum likelihood.
    example : Example or None
        Known parameters for `zoo.validate` to recover, in place of those that it takes from the program.
    score_kind : str or None
        "density of a cell" or "probability of a cell" lets `zoo.compare` set the model beside others with
        that score. By default it is compared with itself alone: densities on different spaces do not compare.
    column_means_, column_scales_, column_lows_, column_highs_ : (columns,)
        Of the training rows. The program and the kernel may read them. The means and the standard deviations
        leave out gross outliers.
    column_spreads_ : (columns,)
        A scale for floors under variances. It is `column_scales_`, or less where groups lie far apart.
    """

    _: KW_ONLY
    method: MethodChoice = "svi"

    likelihood: ClassVar[Likelihood | None] = None
    flat_priors: ClassVar[Collection[str]] = ()
    score_kind: ClassVar[str | None] = None
    _redeclared: ClassVar[frozenset[str]] = frozenset()

    input_rules: ClassVar[inputs.InputRules] = replace(inputs.NUMBERS, probe=None)
    column_number = declared.column_number
    design_of = staticmethod(Design.of)  # the rank of some columns, and a well-conditioned basis for them

    def __init_subclass__(cls, **options: object) -> None:
        has_kernel = cls.likelihood is not None or cls.make_likelihood is not ProgramMixture.make_likelihood
        cls.methods = {"em": KERNEL, "svi": SVI} if has_kernel else {"svi": SVI, "em": NUMERICAL}
        cls.methods |= {"nuts": NUTS}
        kind = cls.score_kind or f"likelihood under {cls.program.__qualname__.partition('.')[0]}"
        cls.held_out_scorers = {kind: modelled_cells}
        brings_kernel = has_kernel and bool({"likelihood", "make_likelihood"} & vars(cls).keys())
        cls._redeclared = cls._redeclared.union(SHARED_ARGUMENTS.keys() & cls.__annotations__)
        declared.declare(cls, "em" if brings_kernel else None)
        super().__init_subclass__(**options)

    # What a subclass may write.

    def program(self, x: Tensor) -> None:
        """The model of the rows `x`, in Pyro. It draws its parameters, "weights" among them, and then has a
        plate "rows" with a site "z" that is drawn from them and the observed sites. A column that it does not
        observe is given. Make constants with `x.new_ones` and the like."""
        raise NotImplementedError(f"{type(self).__name__} needs a `program`.")

    def guide(self, x: Tensor) -> None:
        """For `method="svi"`: a Pyro guide for any of the parameter sites. The others get point masses."""

    def prepare(self, x: Tensor) -> Tensor:
        """What the program sees of the rows. Override it to transform each row on its own."""
        return x

    def make_likelihood(self) -> Likelihood | None:
        """The kernel for EM. Override it to build one from the estimator's arguments."""
        return self.likelihood

    def group_column(self) -> str | int | None:
        """Override it to name a column of identifiers. Rows that have the same one share their component."""
        return None

    def flaw(self, sizes: np.ndarray) -> str:
        """Override it to say what makes a fit degenerate, if anything, from its fitted attributes and the
        number of rows in each component. Such a fit loses in a search and in `zoo.select`."""
        return ""

    def numbers_per_component(self, n_columns: int) -> float:
        """Override it to say about how many numbers a fit holds at once for each component, if that grows
        faster than the number of columns. A fit that would not have the memory is then refused at once."""
        return 0.0

    def check_rows(self, x: np.ndarray) -> None:
        """Override it to raise or warn about the training rows, before the program sees them."""

    def check_unused_labels(self) -> None:
        """Override it to raise or warn when `fit` is given a `y` that it does not use."""

    @property
    def example(self) -> Example | None:
        return None

    # For users.

    def sample(
        self, n_samples: int = 1, *, random_state: RandomState = None, **options: Data
    ) -> tuple[Data, np.ndarray]:
        """New rows, and the component of each. A model that conditions on columns takes them from the rows of
        `given`, and draws one row for each of those, or `n_samples` for a single one."""
        if options.get("given") is not None and n_samples == 1:
            n_samples = count_rows(options["given"])
        return super().sample(n_samples, random_state=random_state, **options)

    def encode_given(self, X: Data) -> Matrix:
        """`encode_matrix`, for rows that may lack the modelled columns. Those are then NaN."""
        modelled = [column for columns in self._layout.observed.values() for column in columns]
        return self.encode_matrix(with_absent(X, self.encoding_.features, modelled))

    # For the layers above.

    @property
    def model_(self) -> ProgramModel:
        """The program is a method, so the model keeps a copy of the estimator for it to read."""
        own = self._own(self._n_components)
        return ProgramModel(
            declared.own_program(self, self._program(own.n_components), self._flat_priors),
            self.fitted_by,
            own.n_components,
            len(declared.columns_of(self).means),
            self.tensor_maker,
            *self._mixing_and_fixed(1.0),  # `_program` has the concentration
            tuple(self.sites_),
            tuple(self.shared_sites_),
            own.make_likelihood(),
            own.guide if self._has_guide else None,
            self._standardises,
            self._group_number,
        )

    def read_program(self, matrix: np.ndarray, checked: bool = True) -> dict[str, object]:
        """The results that say which sites the program has. One that does not grow with the number of
        components is shared. Unless `checked`, the prepared rows in `matrix` need not be possible ones."""
        n_components, store = self.n_components, Store(self.tensor_maker(0), {})
        with turn(), store.serving():
            reading = declared.reading_of(self, self._program(n_components), matrix, n_components)
            reading = replace(reading, ignored=self._group_number)
            layout = kinds.mixture_layout(reading, n_components, self._flat_priors)
        for name in store.shared_values():
            raise ValueError(
                f"The program's {name!r} would not be fitted; draw it with pyro.sample, and name it "
                "in flat_priors."
            )
        if checked:
            self._check_cells(matrix, layout)
        kinds.check_components(reading, n_components)
        layout, shared = kinds.with_shared_sites(
            layout, reading, self._own(n_components + 1).program, n_components
        )
        sites = [name for name in layout.shapes if name not in ("weights", *layout.derived)]
        self._check_extras(reading, layout, sites)
        return declared.layout_results(layout, matrix) | {"sites": sites, "shared_sites": shared}

    @property
    def fit_method(self) -> Method:
        method = super().fit_method
        return NUMERICAL if method is KERNEL and self._fixes_sites else method

    def parameter_forms(self, rows: DenseRows) -> dict[str, Form]:
        supports, shapes = self.model_.program.supports, self._layout.shapes
        return {
            name: Form(tuple(shapes[name]), plain_support(support), self.encoding_.features)
            for name, support in supports.items()
        }

    @classmethod
    def shared_arguments(cls) -> set[str]:
        """Those of the arguments of every finite mixture that this class has not made its own."""
        return SHARED_ARGUMENTS.keys() - cls._redeclared

    def can_fix(self, name: str) -> bool:
        support = plain_support(self.model_.program.supports[name])
        return not support.event_dim or support in (constraints.simplex, constraints.positive_definite)

    def check_settings(self) -> None:
        super().check_settings()
        if self._argument("covariates") is not None and self.group_column() is not None:
            raise ValueError(
                "covariates do not go with rows in groups, since a group has one component for all its rows."
            )

    def fit_plan(self) -> Plan:
        plan = super().fit_plan()
        # k-means cannot tell apart components that differ in how one column depends on another.
        blind = self._layout.conditional and isinstance(self.init, str) and self.init == "auto"
        return replace(
            plan,
            searches=plan.searches or blind,
            soundness=Soundness(self._flaw_at),
        )

    def set_up_fit(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Training[DenseRows]:
        training = super().set_up_fit(groups.numbered(X, self.group_column()), y, sample_weight)
        if y is not None and training.codes is None:
            self.check_unused_labels()
        rows, start = training.rows, training.plan.start
        if isinstance(rows, GroupedRows) and len(rows) < self.n_components:
            raise ValueError(f"n_components={self.n_components} is more than the {len(rows)} groups.")
        if isinstance(rows, GroupedRows) and isinstance(start, Tensor):
            start = (rows.sums(start.T) / rows.sums(torch.ones_like(start.T))).T
        return replace(training, plan=replace(training.plan, start=start))

    def encode_matrix(self, X: Data) -> Matrix:
        X = in_memory(X)
        return super().encode_matrix(groups.numbered(X, self._group_key(X)))

    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> DenseRows:
        rows = super().rows_of(matrix, weights, codes)
        if (column := self.group_column()) is None:
            return rows
        ids = torch.tensor(matrix[:, declared.column_number(self, column)], device=rows.weights.device)
        grouped = GroupedRows.of(replace(rows, labels=None), ids, rows.labels)
        if grouped.labels is not None and not grouped.labels.any(1).all():
            raise ValueError(
                f"Rows of one group have different labels in y, but {column!r} gives them one component."
            )
        return grouped

    def row_groups(self, X: Data) -> np.ndarray | None:
        """A number for each row's group, so that a split into training and held-out rows keeps it whole."""
        if (column := self.group_column()) is None:
            return None
        X = in_memory(X)
        return groups.numbers_of(X, column if (key := self._group_key(X)) is None else key)

    def outcomes(self) -> dict[str, bool]:
        """The columns that are scored, and for each whether by a density."""
        layout, names = self._layout, declared.names_of(self, len(declared.columns_of(self).means))
        discrete = type(self).score_kind == "probability of a cell" and not all(layout.observed.values())
        return {
            name: not (discrete or column in layout.discrete)
            for column, name in enumerate(names)
            if column not in layout.given
        }

    def conditions(self, X: Data) -> dict[str, Data]:
        """The arguments of `sample` for rows like these."""
        return {"given": X} if self._layout.conditional else super().conditions(X)

    def adopt_outcome(self, outcome: Outcome[Parameters], weight: float) -> None:
        super().adopt_outcome(outcome, weight)
        model = self.model_
        self.__dict__.pop("reference_", None)
        if self.fitted_by == "nuts":  # the mean of points on a sphere is not on it
            values = model.drawn(outcome.parameters)
            for name, support in model.program.supports.items():
                if not support.check(values[name]).all():
                    self.keep_results(
                        {name: to_numpy(transform_to(support)(transform_to(support).inv(values[name])))}
                    )
        if flaw := self._flaw_of({}, weight):
            self.degenerate_ = flaw
            warnings.warn(f"The fit is degenerate: {flaw}; try fewer components.", stacklevel=4)

    def finish_fit(
        self, training: Training[DenseRows], others: Sequence[Parameters] = (), say: float = 1.0
    ) -> None:
        super().finish_fit(training, others, say)
        model = self.model_
        if model.own_likelihood is not None and (
            gap := model.disagreement(self.fitted_parameters(), training.rows)
        ):
            warnings.warn(
                f"The kernel's log_density differs from the program's by up to {gap:.3g}. If it "
                "should follow the "
                "estimator's arguments, build it in make_likelihood; zoo.validate will say more.",
                stacklevel=4,
            )

    def __sklearn_tags__(self) -> Tags:
        tags, kernel = super().__sklearn_tags__(), type(self).likelihood
        tags.input_tags.allow_nan &= not isinstance(kernel, Likelihood) or kernel.takes_gaps
        return tags

    # Its own steps.

    @property
    def _layout(self) -> Layout:
        return Layout(**self.fitted_results().get("layout", {}))

    def _argument(self, name: str) -> Data:
        return getattr(self, name) if name in self.shared_arguments() else SHARED_ARGUMENTS[name]

    def _why_not(self, name: str) -> str:
        if name == "fixed" and self._has_guide and self.fitted_by == "svi":
            return "the model's own guide could move the fixed numbers"
        return super()._why_not(name)

    def _program(self, n_components: int) -> Callable[[Tensor], None]:
        program, concentration = self._own(n_components).program, self._argument("weight_concentration")
        return program if concentration == 1 else partial(_concentrated, program, concentration)

    @property
    def _flat_priors(self) -> list[str]:
        """A concentration of the user's counts in a search for the mode, but not in a sampler's start."""
        flat = set(type(self).flat_priors)
        if self._argument("weight_concentration") == 1:
            return sorted(flat)
        return sorted(flat | {"weights"} if self.fitted_by == "nuts" else flat - {"weights"})

    @property
    def _fixes_sites(self) -> bool:
        return isinstance(fixed := self._argument("fixed"), Mapping) and bool(
            fixed.keys() - {"weights", "weights_"}
        )

    @property
    def _has_guide(self) -> bool:
        return callable(type(self).guide) and type(self).guide is not ProgramMixture.guide

    @property
    def _standardises(self) -> bool:
        """Do the starts see the columns in units of their own spread?"""
        if not isinstance(self.init, str):
            return False
        numerical = self.fitted_by != "svi" and self.methods["em"] is NUMERICAL
        return self.init == "search" or (self.init == "auto" and (numerical or self._layout.conditional))

    @property
    def _group_number(self) -> int | None:
        return None if (column := self.group_column()) is None else declared.column_number(self, column)

    def _flaw_at(self, model: ProgramModel, parameters: Parameters, rows: DenseRows) -> str:
        return self._flaw_of(model.results(parameters), model.kernel().size(rows))

    def _flaw_of(self, results: Mapping[str, Tensor], weight: float) -> str:
        fit = self.with_results(to_arrays(results))
        return fit.flaw(weight * fit.weights_) if len(fit.weights_) > 1 else ""

    def _own(self, n_components: int) -> "ProgramMixture":
        return self.with_results({"reference": None}, n_components=n_components)

    def _group_key(self, X: Data) -> str | int | None:
        if "encoding_" not in vars(self) or (number := self._group_number) is None:
            return None
        by_name = isinstance(X, pd.DataFrame) and self.encoding_.names is not None
        return self.encoding_.features[number] if by_name else number

    def _require_additive(self, what: str) -> None:
        if self.methods["em"] is NUMERICAL or self._fixes_sites:
            other = "fix only the weights" if self._fixes_sites else "give the model a kernel"
            advice = "use method='svi'" if what == "batch_size" else other
            raise ValueError(
                f"{what} needs statistics that add up, and a numerical M-step has none; {advice}."
            )
        if what == "Data in parts" and self.group_column() is not None:
            raise ValueError("Data in parts could divide a group, so pass all the rows at once.")
        super()._require_additive(what)

    def _numbers_needed(self, matrix: Matrix, weights: np.ndarray, n_components: int) -> float:
        of_components = n_components * self.numbers_per_component(matrix.shape[1])
        return super()._numbers_needed(matrix, weights, n_components) + of_components

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        ensure_precision(self, named_columns(self.encoding_.features, matrix, weights))
        prepared = self._prepared(matrix)
        self.keep_results(declared.column_statistics(prepared, weights))
        self.check_rows(prepared)
        self.keep_results(self.read_program(prepared))
        names, given = declared.names_of(self, prepared.shape[1]), self._layout.given
        warn_of_constants([names[column] for column in constant_columns(prepared) if column not in given])

    def _check_extras(self, reading: Reading, layout: Layout, sites: list[str]) -> None:
        name, own = type(self).__name__, self._own(self.n_components)
        if self._has_guide and self.fitted_by != "svi":
            declared.warn_of_idle_guide(name, self.method_name)
        elif self._has_guide:
            drawn = guiding.drawn_by(own.guide, reading.x, store := Store(reading.x, reading.values))
            guiding.check_guide(drawn, reading.usual.sites, ["weights", *sites], store)
        if stray_weights(reading.first.sites, Store(reading.x, {}), "program"):
            warnings.warn(
                f"{name}'s program has trainable tensors, but only its sites are fitted.", stacklevel=5
            )
        if self.fitted_by == "nuts" and layout.masked:
            message = (
                f"{self.method_name} needs proper priors, so it uses those that {name} masks: "
                f"{listing(layout.masked)}."
            )
            warnings.warn(message, stacklevel=5)
        gated = self._argument("covariates") is not None
        if gated and "coefficients" in layout.shapes:
            raise ValueError(
                "With covariates, coefficients_ are theirs, so the program's site of that name needs another."
            )
        closed_form = self.fit_method.kind == "optimiser" or (gated and self.fit_method.kind == "numerical")
        if closed_form and layout.extra_counts is None:
            warnings.warn(
                'The kernel\'s M-step takes the prior of the site "weights" to be flat, since it is '
                "not a Dirichlet "
                "with concentrations of at least one; use method='svi' to keep it.",
                stacklevel=5,
            )

    def _prepared(self, matrix: Matrix) -> np.ndarray:
        if type(self).prepare is ProgramMixture.prepare:
            return matrix
        x, gaps = to_numpy(self.prepare(self.tensor_maker(matrix))).astype(float), np.isnan(matrix)
        kept = np.where(gaps, np.isnan(x), np.isfinite(x)) if x.shape == gaps.shape else np.isfinite(x)
        for row in np.flatnonzero(~kept.all(axis=1))[:1]:
            if gaps[row].any():
                raise ValueError(
                    f"A cell cannot be missing (NaN), since `prepare` does not leave it so: row {row}."
                )
            raise ValueError(
                f"Row {row}, {matrix[row]}, is outside the model's support: `prepare` gives {x[row]}."
            )
        return x

    def _check_cells(self, matrix: np.ndarray, layout: Layout) -> None:
        own, names = self._own(self._n_components), declared.names_of(self, matrix.shape[1])
        program, kernel = OwnProgram(own.program, layout, declared.columns_of(self)), own.make_likelihood()
        declared.check_gaps(matrix, names, layout, kernel is not None and not kernel.takes_gaps)
        require_support(program, self.tensor_maker(matrix), names)

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> DenseRows:
        self._check_cells(prepared := self._prepared(matrix), self._layout)
        return DenseRows(self.tensor_maker(weights), self.tensor_maker(prepared))

    def _simulate(self, n_samples: int, given: Data = None) -> tuple[Data, np.ndarray]:
        layout, model, parameters = self._layout, self.model_, self.fitted_parameters()
        if layout.entangled and len(layout.observed) > 1:
            raise ValueError(
                "Rows cannot be drawn, since the program uses one observed column to predict another."
            )
        if given is None and layout.given:
            needed = listing([self.encoding_.features[column] for column in layout.given])
            raise ValueError(
                f"{type(self).__name__} does not model {needed}; pass rows that have them as `given`."
            )
        if given is None:
            return super()._simulate(n_samples)
        matrix = self.encode_given(given)
        if len(matrix) not in (1, n_samples):
            raise ValueError(
                f"n_samples={n_samples}, but `given` has {len(matrix)} rows; leave n_samples out."
            )
        prepared = self._prepared(np.broadcast_to(matrix, (n_samples, matrix.shape[1])))
        names = declared.names_of(self, prepared.shape[1])
        declared.check_gaps(prepared, names, replace(layout, no_gaps=""))
        rows = model.rows_from(self.tensor_maker(prepared))
        if (number := self._group_number) is not None:
            rows = GroupedRows.of(rows, rows.values[:, number])
        x, components = model.simulate_given(parameters, rows)
        return to_numpy(x), to_numpy(components)

    def _describe(self) -> pd.DataFrame:
        components = self.fitted_parameters().components
        return pd.DataFrame(
            declared.table_of(
                {name: to_numpy(components[name]) for name in self.sites_}, self.encoding_.features
            )
        )


def _concentrated(program: Callable[[Tensor], None], concentration: float, x: Tensor) -> None:
    with handlers.concentrated(concentration, x):
        program(x)
