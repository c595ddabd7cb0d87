"""Effect handlers for a user's program, which has its parameters first and then one plate, "rows"."""

from collections.abc import Callable, Collection, Mapping, Sequence

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution as Distribution
from pyro.poutine.messenger import Messenger
from pyro.poutine.runtime import Message
from pyro.poutine.util import site_is_subsample
from torch import Tensor
from torch.distributions import TransformedDistribution

from guides.distributions import Masked, Multinomial
from guides.handlers import plates_of
from guides.point import Sites


def in_rows(site: Message) -> bool:
    return "rows" in (site["name"], *plates_of(site))


def is_derived(site: Message) -> bool:
    """Is it from `pyro.deterministic`?"""
    return bool(site["infer"].get("_deterministic"))


def is_factor(site: Message) -> bool:
    return isinstance(site["fn"], dist.Unit)


def cells_of(law: Distribution) -> Distribution:
    """What `to_event`, `mask` and `expand` were called on."""
    wrappers = (
        torch.distributions.Independent
        | dist.MaskedDistribution
        | dist.torch_distribution.ExpandedDistribution
    )
    while isinstance(law, wrappers):
        law = law.base_dist
    return law


def is_left_out(site: Message) -> bool:
    """Has the program masked all of it?"""
    return site["mask"] is False or _unmasked(site["fn"]) is not site["fn"]


class WholeParameters(Messenger):
    """Makes each site outside the rows one event, so that a guide can match it whatever its plates were.

    `shapes` tell a site's own axes from those of draws that Pyro sets side by side. The priors of the `flat`
    sites are left out. Where the priors must be `proper` none is, even if the program masks it.
    """

    def __init__(
        self, shapes: Mapping[str, Sequence[int]], flat: Collection[str] = (), proper: bool = False
    ) -> None:
        super().__init__()
        self.shapes, self.flat, self.proper = shapes, flat, proper

    def _pyro_sample(self, site: Message) -> None:
        if in_rows(site):
            return
        if site_is_subsample(site):
            site["stop"] = True
            return
        law, mask = site["fn"], site["mask"]
        if not site["is_observed"] and self.proper and is_left_out(site):
            law, mask = _unmasked(law), None
        if isinstance(mask, Tensor):
            law, mask = law.mask(mask), None
        own = len(self.shapes.get(site["name"], law.shape())) - law.event_dim
        law = law.to_event(min(max(own, 0), len(law.batch_shape)))
        if not site["is_observed"]:
            law, mask = (
                Masked(law, mask is not False and (self.proper or site["name"] not in self.flat)),
                None,
            )
        elif is_derived(site):
            law = Masked(law, False)
        site["fn"], site["mask"], site["cond_indep_stack"] = law, mask, ()


class Given(Messenger):
    """Hides the sites outside the rows, and any other that has one of these values."""

    def __init__(self, values: Sites) -> None:
        super().__init__()
        self.values = values

    def _pyro_sample(self, site: Message) -> None:
        if site["name"] in self.values and (in_rows(site) or not site["is_observed"]):
            site["value"], site["stop"] = self.values[site["name"]], True
        elif not in_rows(site):
            site["stop"] = True
        elif is_derived(site):  # by default Pyro takes the rows to be part of its event
            value = site["value"]
            n_axes = 1 if site["name"] == "scores" else min(site["fn"].event_dim, max(value.dim() - 1, 0))
            site["fn"] = Masked(dist.Delta(value, event_dim=n_axes, validate_args=False), False)


class Gaps(Messenger):
    """The program is shown rows whose gaps are filled. This empties those cells again where it observes them.
    `columns` says which of them each observed site has."""

    def __init__(self, missing: Tensor, columns: Mapping[str, Sequence[int]]) -> None:
        super().__init__()
        self.missing, self.columns = missing, columns

    def _pyro_sample(self, site: Message) -> None:
        if columns := list(self.columns.get(site["name"], ())):
            value, missing = site["value"], self.missing[:, columns]
            site["value"] = torch.where(missing.reshape(value.shape), torch.nan, value)


class OwnLengths(Messenger):
    """Pyro's multinomial has one total for all the rows. This gives each row the total that it has."""

    def _pyro_sample(self, site: Message) -> None:
        if site["is_observed"] and isinstance(site["fn"], torch.distributions.Multinomial):
            site["fn"] = Multinomial(site["value"].sum(-1), site["fn"].probs)


class Hidden(Messenger):
    """Keeps the sites for which `chosen` holds from the handlers outside, and records them in `sites`."""

    def __init__(self, chosen: Callable[[Message], bool] = lambda _: True) -> None:
        super().__init__()
        self.chosen, self.sites = chosen, dict[str, Message]()

    def _pyro_sample(self, site: Message) -> None:
        if self.chosen(site):
            site["stop"] = True
            if not site_is_subsample(site):
                self.sites[site["name"]] = site


class SharedNoise(Messenger):
    """For a guide that is run on copies of some rows, one set after the other. Every row gets the same noise
    in its normal sites, so that what is said of a row does not depend on the rows that came with it. `noise`
    gives standard normal draws of a shape, whose first axis is the copy."""

    def __init__(self, n_copies: int, noise: Callable[[tuple[int, ...]], Tensor]) -> None:
        super().__init__()
        self.n_copies, self.noise = n_copies, noise

    def _pyro_sample(self, site: Message) -> None:
        if "rows" not in plates_of(site) or site["is_observed"]:
            return
        law, transforms = cells_of(site["fn"]), []
        if isinstance(law, TransformedDistribution):
            law, transforms = cells_of(law.base_dist), law.transforms
        if isinstance(law, torch.distributions.Normal):
            noise = self.noise((self.n_copies, *law.batch_shape[1:]))
            value = law.loc + law.scale * noise.repeat_interleave(len(law.loc) // self.n_copies, 0)
            for transform in transforms:
                value = transform(value)
            site["value"] = value


def _unmasked(law: Distribution) -> Distribution:
    if isinstance(law, dist.MaskedDistribution) and vars(law)["_mask"] is False:
        return _unmasked(law.base_dist)
    if isinstance(law, dist.Independent) and (inner := _unmasked(law.base_dist)) is not law.base_dist:
        return inner.to_event(law.reinterpreted_batch_ndims)
    return law
