# %% [markdown]
# # 9. Add your own model
#
# A roof in sun and in shade has the same colour, but very different red, green and blue. What stays the same
# is their *direction*. **Which colours make up a photograph, whatever the light?** Directions lie on a
# sphere, so we need a mixture that the zoo lacks. We will add it without touching the package.
#
# ## The model
#
# Each pixel has one colour, and each colour is a bump on the sphere, with a mean direction $\mu$ and a
# concentration $\kappa$. The bump is the von Mises-Fisher distribution, which in three dimensions is
#
# $$p(x \mid \mu, \kappa) = \frac{\kappa}{2 \pi (1 - e^{-2 \kappa})} e^{\kappa (\mu^T x - 1)}$$
#
# Pyro lacks it too, so we write it first.

# %% tags=["model"]
import math

import pyro
import pyro.distributions as dist
import torch
from torch.nn.functional import normalize

import zoo


class VonMisesFisher(dist.TorchDistribution):
    support = dist.constraints.sphere

    def __init__(self, mu, kappa):
        self.mu, self.kappa = mu, kappa
        super().__init__(kappa.shape, mu.shape[-1:], validate_args=False)

    def log_prob(self, x):
        peak = self.kappa / (2 * math.pi * -torch.expm1(-2 * self.kappa))
        return peak.log() + self.kappa * ((self.mu * x).sum(-1) - 1)

    def sample(self, sample_shape=()):
        """How far along mu, by inverting its distribution function; and then any way across."""
        kappa = self.kappa.expand((*sample_shape, *self.kappa.shape))[..., None]
        along = 1 + torch.log1p(torch.rand_like(kappa) * torch.expm1(-2 * kappa)) / kappa
        across = torch.linalg.cross(self.mu + 0 * kappa, torch.randn_like(self.mu + 0 * kappa))
        return along * self.mu + (1 - along**2).sqrt() * normalize(across, dim=-1)


# %% [markdown]
# ## A program is enough
#
# The estimator is the program. The zoo asks for three names in it: `weights`, and `z` and `x` in a plate
# `rows`. `flat_priors` leaves two priors out, so the fit is by maximum likelihood. They still suggest
# where to start, and a sampler uses them.


# %% tags=["model"]
@zoo.register
class Directions(zoo.ProgramMixture):
    """A mixture of von Mises-Fisher distributions, for directions in three dimensions."""

    flat_priors = ("mu", "kappa")

    def program(self, x):
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        with pyro.plate("components", self.n_components):
            mu = pyro.sample("mu", dist.ProjectedNormal(x.new_zeros(3)))
            kappa = pyro.sample("kappa", dist.LogNormal(x.new_tensor(3.0), 1.0))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", VonMisesFisher(mu[z], kappa[z]), obs=x)

    def prepare(self, x):
        return normalize(x, dim=1)


# %% [markdown]
# That gives EM, SVI and NUTS, with predictions, scores and saving. EM sums over `z` exactly, and finds its
# M-step numerically, so there is nothing to derive. The photograph comes with
# scikit-learn (by danielbuechele, CC BY 2.0).

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_sample_image

photo = load_sample_image("china.jpg")[::2, ::2]
pixels = pd.DataFrame(photo.reshape(-1, 3) + 10.0, columns=["red", "green", "blue"])  # black has no direction
some = pixels.sample(1000, random_state=0)

colours = Directions(4, method="em", random_state=0).fit(some)
with tempfile.TemporaryDirectory() as folder:
    colours.save(Path(folder, "colours.zoo"))
    print(zoo.load(Path(folder, "colours.zoo")).summary())

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.imshow(photo)
right.imshow(colours.mu_[colours.predict(pixels)].reshape(photo.shape) ** 2 * 1.6)
for panel in (left, right):
    panel.axis("off")
plt.show()

# %% [markdown]
# How sure is the fit? The sampler's draws come back under the names of the program's sites. This chain is
# short, to keep the tutorial quick.

# %%
sampled = Directions(4, method="nuts", init=colours.labels_, max_iter=60, random_state=0).fit(some)
print(pd.DataFrame({"kappa": sampled.kappa_, "give or take": sampled.posterior_std_["kappa"]}).round())

# %% [markdown]
# ## Mistakes are named
#
# A fit begins by trying the program on a few rows. Here is a common slip in Pyro: three columns are observed,
# and nothing says that they make up one row.


# %%
class Forgetful(zoo.ProgramMixture):
    def program(self, x):
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        centres = pyro.sample("centres", dist.Normal(x.new_zeros(self.n_components, 3), 100).to_event(2))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Normal(centres[z], 30), obs=x)


try:
    Forgetful(4).fit(some)
except ValueError as error:
    print(error)

# %% [markdown]
# ## A kernel makes it fast, and checkable
#
# EM needs three things: the log density, statistics that add up over the rows, and the parameters that are
# best for those statistics. Here the statistics are each component's count $n$ and the sum $s$ of its rows,
# and
#
# $$\mu = \frac{s}{|s|}, \qquad \coth \kappa - \frac{1}{\kappa} = \frac{|s|}{n}$$
#
# The kernel must not call the program's distribution, or checking one against the other would prove nothing.
# The checks need nothing more from us: they simulate from the program.


# %% tags=["kernel"]
class Kernel(zoo.Likelihood):
    def log_density(self, components, rows):
        mu, kappa = components["mu"], components["kappa"][:, None]
        log_sinh = kappa + torch.log1p(-torch.exp(-2 * kappa)) - math.log(2)
        return kappa * (mu @ rows.values.T) + torch.log(kappa / (4 * math.pi)) - log_sinh

    def summarise(self, rows, responsibilities):
        return torch.cat([responsibilities.sum(1, keepdim=True), responsibilities @ rows.values], 1)

    def estimate(self, statistics):
        counts, sums = statistics[:, 0], statistics[:, 1:]
        length = (sums.norm(dim=1) / counts).clamp(1e-3, 1 - 1e-6)
        kappa = length * (3 - length**2) / (1 - length**2)
        for _ in range(5):  # Newton's method, from a close guess
            kappa -= (1 / kappa.tanh() - 1 / kappa - length) / (kappa**-2 - kappa.sinh() ** -2)
        return {"mu": normalize(sums, dim=1), "kappa": kappa}


@zoo.register
class FastDirections(Directions):
    """The same, by EM."""

    likelihood = Kernel()
    init = "search"  # the best of ten short runs, which is the default only without a kernel


# %%
print(zoo.validate(FastDirections(2), some))
both = [Directions(4, method="em"), FastDirections(4)]
print(zoo.compare(both, some).table[["model", "held_out", "seconds"]])

# %% [markdown]
# The zoo's own shared tests apply too. In a package of yours they are three lines of pytest, and an entry
# point puts the model in the `zoo` command: see [Adding your own model](../extending.md). That page also
# has programs with missing cells and with given columns, and a topic model with a neural guide.

# %%
for check, estimator in zoo.testing.cases(FastDirections):
    if estimator.method == "em" and check is not zoo.testing.validates:  # which has just run
        check(estimator)
        print("passed:", check.__name__)

# %% [markdown]
# ## Exercises
#
# 1. How many colours does the BIC find?
# 2. Make a slip: forget the `- 1 / kappa` in the kernel, as if `kappa` were always huge. Which checks notice?
#
# ## Solutions
#
# 1\. More than the eye does, since a bump is round and real colours trail off.

# %%
print(zoo.select(FastDirections(), some, n_components=[2, 4, 8, 12, 16]))

# %% [markdown]
# 2\. The objective is still right, since the density is. But SVI now finds better parameters than the
# kernel's.


# %%
class Slip(Kernel):
    def estimate(self, statistics):
        length = statistics[:, 1:].norm(dim=1) / statistics[:, 0]
        return super().estimate(statistics) | {"kappa": length.atanh()}


class Slipshod(FastDirections):
    likelihood = Slip()


print(zoo.validate(Slipshod(2), some))
