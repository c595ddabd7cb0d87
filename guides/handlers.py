"""Effect handlers that turn a plain program into the variant that a fit needs.

A program tells its story once, for whole, unweighted data. Gaps, row weights, minibatches, partly known
labels and maximum likelihood are all added from outside, by running it under these.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.distributions import TorchDistribution as Distribution
from pyro.distributions.util import scale_and_mask
from pyro.poutine.messenger import Messenger
from pyro.poutine.runtime import Message, NonlocalExit
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from guides.distributions import Dirichlet, Masked
from guides.gaps import WithGaps
from guides.noise import OrNoise

RULED_OUT = -1e5  # the log-probability of a component of another class


def sites_of(run: Callable[[], object]) -> dict[str, Message]:
    """Pyro's record of each sample site in one run of a program."""
    nodes = poutine.trace(run).get_trace().nodes
    return {
        name: node for name, node in nodes.items() if node["type"] == "sample" and not site_is_subsample(node)
    }


def values_of(run: Callable[[], object]) -> dict[str, Tensor]:
    return {name: site["value"] for name, site in sites_of(run).items()}


def simulated(run: Callable[[], object], given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Run a program forward: the observed sites are drawn too, and only the `given` ones are not."""
    return values_of(poutine.condition(poutine.uncondition(run), given))


def log_density(run: Callable[[], object], given: Mapping[str, Tensor]) -> Tensor:
    return poutine.trace(poutine.condition(run, given)).get_trace().log_prob_sum()


def log_joint_of(program: Callable[[Tensor | None], object]) -> Callable[..., Tensor]:
    """As a function of the latent sites' values and, perhaps, a minibatch's row numbers."""
    return lambda given, rows=None: log_density(partial(program, rows), given)


def log_prob(site: Message) -> Tensor:
    return scale_and_mask(site["fn"].log_prob(site["value"]), site["scale"], site["mask"])


def plates_of(site: Message) -> list[str]:
    return [frame.name for frame in site["cond_indep_stack"]]


@contextmanager
def until(plate: str) -> Iterator[None]:
    """The program stops where it would open this plate."""
    with suppress(NonlocalExit), poutine.escape(escape_fn=lambda site: site["name"] == plate):
        yield


def enumerated(names: Collection[str]) -> Messenger:
    """Marks these sites, so that `TraceEnum_ELBO`, NUTS and `infer_discrete` sum over them."""
    return poutine.infer_config(
        config_fn=lambda site: {"enumerate": "parallel"} if site["name"] in names else {}
    )


class Change(Messenger):
    """Gives each named site another distribution, made from the one that the program gave it."""

    def __init__(self, changes: Mapping[str, Callable[[Distribution], Distribution]]) -> None:
        super().__init__()
        self.changes = changes

    def _pyro_sample(self, site: Message) -> None:
        if site["name"] in self.changes:
            site["fn"] = self.changes[site["name"]](site["fn"])


def without_priors(names: Collection[str]) -> Change:
    """These sites add nothing to the log density, whose mode is then the maximum of the likelihood."""
    return Change(dict.fromkeys(names, lambda law: Masked(law, False)))


def concentrated(concentration: float, like: Tensor) -> Change:
    """The site "weights" gets a symmetric Dirichlet prior. At 1 it keeps the one that the program gave it."""

    def symmetric(law: Distribution) -> Distribution:
        return dist.Dirichlet(like.new_full(law.event_shape, concentration))

    return Change({} if concentration == 1 else {"weights": symmetric})


class Substitute(Messenger):
    """Hides a site. Its value comes from `draw`, which is given its distribution and may have sites of its
    own, under other names."""

    def __init__(self, name: str, draw: Callable[[Distribution], Tensor]) -> None:
        super().__init__()
        self.name, self.draw = name, draw

    def _pyro_sample(self, site: Message) -> None:
        if site["name"] == self.name:
            site["value"], site["stop"] = self.draw(site["fn"]), True


class Weigh(Messenger):
    """Multiplies the log-probabilities in each named plate by a weight for each of its items."""

    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        super().__init__()
        # Pyro can sum over a site only if its whole plate has one plain number for a scale.
        self.scales = {
            plate: float(each[0]) if (each == each[0]).all() else each for plate, each in weights.items()
        }

    def _pyro_sample(self, site: Message) -> None:
        for plate in self.scales.keys() & plates_of(site):
            site["scale"] = site["scale"] * self.scales[plate]


class RealData(Messenger):
    """Lets observations be as people have them: cells that are NaN are integrated out, and a Poisson's
    counts may be fractional."""

    def _pyro_sample(self, site: Message) -> None:
        if not site["is_observed"] or not site["value"].is_floating_point():
            return
        base, n_event_axes = _unwrapped(site["fn"])
        if isinstance(base, dist.Poisson) and (site["value"].nan_to_num() % 1).any():
            site["fn"] = dist.Poisson(base.rate, validate_args=False).to_event(n_event_axes)
        if site["value"].isnan().any() and not isinstance(base, OrNoise):
            site["fn"] = WithGaps(site["fn"])


class SmallConcentrations(Messenger):
    """Dirichlet sites get a sampler that is still right when torch's would underflow."""

    def _pyro_sample(self, site: Message) -> None:
        base, n_event_axes = _unwrapped(site["fn"])
        if type(base) is dist.Dirichlet:
            site["fn"] = Dirichlet(base.concentration).to_event(n_event_axes)


class Aligned(Messenger):
    """`Predictive(parallel=True)` hands a site outside the plates its draws without an axis for those
    plates. This puts the axis back."""

    def _pyro_post_sample(self, site: Message) -> None:
        if site_is_subsample(site):
            return
        value, shape = site["value"], site["fn"].shape()
        if value.dim() < len(shape) and value.numel() == shape.numel():
            site["value"] = value.reshape(shape)


class KnownClasses(Messenger):
    """In a finite mixture, keeps each row's "z" among the components of its class. `allowed` is rows x
    components, with ones for those, or None if no class is known."""

    def __init__(self, allowed: Tensor | None) -> None:
        super().__init__()
        self.allowed = allowed

    def _pyro_post_sample(self, site: Message) -> None:
        if site["name"] == "z" and self.allowed is not None:
            rows = torch.arange(len(self.allowed), device=self.allowed.device)
            pyro.factor("y", RULED_OUT * (1 - self.allowed[rows, site["value"]]))


class EachComponent(Messenger):
    """Runs a finite mixture's plate "rows" for every value of "z" at once. Its sites are hidden, and `terms`
    gets each one's log-probabilities, components x rows."""

    def __init__(self, n_components: int, device: torch.device) -> None:
        super().__init__()
        self.every, self.terms = torch.arange(n_components, device=device)[:, None], dict[str, Tensor]()

    def _pyro_sample(self, site: Message) -> None:
        site["stop"] = "rows" in (site["name"], *plates_of(site))
        if site["name"] == "z":
            site["value"] = self.every

    def _pyro_post_sample(self, site: Message) -> None:
        if "rows" in plates_of(site):
            self.terms[site["name"]] = log_prob(site)


class Labels(Messenger):
    """For a site "label" that depends on all of a row's components: counts each row's label `weights` times.
    A label of weight 0 is unknown, so it is drawn and not scored."""

    def __init__(self, weights: Tensor) -> None:
        super().__init__()
        self.weights, self.summed_over = weights, False

    def _pyro_sample(self, site: Message) -> None:
        if site["name"] != "label":
            return
        known = self.weights > 0
        if self.summed_over:
            site["stop"] = True
        elif not known.all():
            site["value"] = torch.where(known, site["value"], site["fn"].sample())
            site["fn"] = site["fn"].mask(known)
        site["scale"] = site["scale"] * torch.where(known, self.weights, 1)

    def _pyro_post_sample(self, site: Message) -> None:
        infer = site["infer"]
        if infer.get("_enumerate_dim") is not None and not site["is_observed"]:
            self.summed_over = True
            if self.weights.any():
                raise ValueError(
                    f"The site {site['name']!r} cannot be enumerated, since a label depends on all of its "
                    "row's components at once. Use the model's own guide, which draws them, or leave out y."
                )


def _unwrapped(law: Distribution) -> tuple[Distribution, int]:
    """What `to_event` was called on, and with what number."""
    return (law.base_dist, law.reinterpreted_batch_ndims) if isinstance(law, dist.Independent) else (law, 0)
