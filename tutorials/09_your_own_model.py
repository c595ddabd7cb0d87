# %% [markdown]
# # 9. Add your own model
#
# A roof in sun and in shade has the same colour, but very different red, green and blue. What stays the same
# is their *direction*. **Which colours make up a photograph, whatever the light?** Directions lie on a
# sphere, so we need a mixture that the zoo lacks. We will add it without touching the package.
#
# ## A pattern to follow
#
# Some of the zoo's own models are written just as yours will be. This is the whole program of its mixture of
# Student's t distributions. It draws the weights, then each component's parameters, and then a component `z`
# and a value `x` for each row.

# %%
import inspect

import zoo

print(inspect.getsource(zoo.StudentTMixture.program))

# %% [markdown]
# ## A distribution for directions
#
# In our model each pixel has one colour, and each colour is a bump on the sphere. A bump has a mean direction
# $\mu$ and a concentration $\kappa$, which is larger for a narrower bump. It is called the *von Mises-Fisher*
# distribution, and in three dimensions its density is
#
# $$p(x \mid \mu, \kappa) = \frac{\kappa}{2 \pi (1 - e^{-2 \kappa})} e^{\kappa (\mu^T x - 1)}$$
#
# Pyro lacks it too, so we write it first. A distribution needs a `log_prob` to be fitted, and a `sample` to
# be simulated.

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
# To make an estimator, we put the program in a subclass of `zoo.ProgramMixture`. The zoo asks for three names
# in it: a site `weights`, and sites `z` and `x` in a plate `rows`. `prepare` turns each row into a direction.
#
# `flat_priors` switches two of the priors off when the method looks for one best value, so that such a fit is
# by maximum likelihood. They still suggest where to start, and a sampler uses them.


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
# Before fitting anything, check that the program says what you meant. Draw its plates, and let it make data
# from parameters that you choose. We plant a broad reddish bump and a narrow bluish one.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from pyro import poutine

program, blank = Directions(2).program, normalize(torch.ones(400, 3), dim=1)
zoo.plots.plates(program, blank)
plt.show()

truth = {
    "weights": torch.tensor([0.3, 0.7]),
    "mu": normalize(torch.tensor([[3.0, 1.0, 1.0], [1.0, 1.0, 3.0]]), dim=1),
    "kappa": torch.tensor([30.0, 100.0]),
}
pyro.set_rng_seed(0)
writer = poutine.condition(poutine.uncondition(program), truth)
simulated = poutine.trace(writer).get_trace(blank).nodes["x"]["value"]

# %% [markdown]
# Then see whether a fit finds what you planted. Pyro can fit the program alone, as in [tutorial
# 1](01_em_by_hand.md). The estimator needs one line, and gets EM without any formulas from us, because it
# sums over `z` exactly and finds its M-step numerically. Such steps are slow, so we ask for a single start
# with `n_init=1`.

# %%
from pyro.infer import SVI, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoDelta, init_to_value

start = {"weights": torch.tensor([0.5, 0.5]), "mu": torch.eye(3)[[0, 2]], "kappa": torch.tensor([20.0, 20.0])}
pyro.clear_param_store()
guide = AutoDelta(poutine.block(program, hide=["z"]), init_loc_fn=init_to_value(values=start))
svi = SVI(
    config_enumerate(program), guide, pyro.optim.Adam({"lr": 0.05}), TraceEnum_ELBO(max_plate_nesting=1)
)
for _ in range(200):
    svi.step(simulated)

fit = Directions(2, method="em", n_init=1, random_state=0).fit(simulated)


def named(weights, mu, kappa):
    table = pd.DataFrame({"weight": weights, "red in mu": mu[:, 0], "kappa": kappa}, dtype=float)
    return table.sort_values("red in mu").set_axis(["bluish", "reddish"])


found = {
    "truth": named(**truth),
    "Pyro": named(**guide.median()),
    "EM": named(fit.weights_, fit.mu_, fit.kappa_),
}
print(pd.concat(found).round(2))

# %% [markdown]
# Both find the bumps. They differ a little because plain Pyro keeps the prior on `kappa`, which the estimator
# switched off.
#
# How far from the truth should we expect them to be? The same program can be sampled by NUTS, whose results
# come back under the names of the sites. This chain is short, to keep the tutorial quick.

# %%
sampled = Directions(2, method=zoo.NUTS(max_tree_depth=3), max_iter=100, random_state=0).fit(simulated)
print(pd.DataFrame({"kappa": sampled.kappa_, "give or take": sampled.posterior_std_["kappa"]}).round())

# %% [markdown]
# ## The photograph
#
# The estimator also predicts, scores and saves itself, like any in the zoo. We fit four colours to a thousand
# pixels, and then paint every pixel with its colour. The photograph comes with scikit-learn, and is by
# danielbuechele (CC BY 2.0).

# %%
import tempfile
from pathlib import Path

from sklearn.datasets import load_sample_image

photo = load_sample_image("china.jpg")[::2, ::2]
pixels = pd.DataFrame(photo.reshape(-1, 3) + 10.0, columns=["red", "green", "blue"])  # black has no direction
some = pixels.sample(1000, random_state=0)

colours = Directions(4, method="em", n_init=1, tol=1e-3, random_state=0).fit(some)
with tempfile.TemporaryDirectory() as folder:
    colours.save(Path(folder, "colours.zoo"))
    print(zoo.load(Path(folder, "colours.zoo")).summary())

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.imshow(photo)
right.imshow((1.6 * colours.mu_[colours.predict(pixels)] ** 2).clip(max=1).reshape(photo.shape))
for panel in (left, right):
    panel.axis("off")
plt.show()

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
# A numerical M-step is slow, and a little algebra replaces it. A kernel for EM needs three things: the log
# density, some statistics that add up over the rows, and the parameters that are best for those statistics.
# Here the statistics are each component's count $n$ and the sum $s$ of its rows. The best parameters satisfy
#
# $$\mu = \frac{s}{|s|}, \qquad \coth \kappa - \frac{1}{\kappa} = \frac{|s|}{n}$$
#
# The kernel must not call the program's distribution, or checking one against the other would prove nothing.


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


# %% [markdown]
# `zoo.validate` checks the kernel against the program, and needs nothing more from us. `zoo.compare` then
# shows that the two estimators predict new pixels about equally well, and how much time the kernel saves.

# %%
print(zoo.validate(FastDirections(2), some))
both = [Directions(2, method="em", n_init=1), FastDirections(2, n_init=1)]
print(zoo.compare(both, some).table[["model", "held_out", "seconds"]])

# %% [markdown]
# The tests that all of the zoo's models share apply to yours too. [Adding your own model](../extending.md)
# shows how to run them from pytest, and how to put your model in the `zoo` command. It also has programs with
# missing cells, and a topic model with a neural network for a guide.

# %%
for check, estimator in zoo.testing.cases(FastDirections):
    if estimator.method == "em" and check is not zoo.testing.validates:  # which has just run
        check(estimator.set_params(n_init=1))
        print("passed:", check.__name__)

# %% [markdown]
# ## Exercises
#
# 1. How many colours does the BIC find in `some`? Use `zoo.select`, as in [tutorial
#    2](02_how_many_groups.md).
# 2. Make a slip on purpose: leave the term $1 / \kappa$ out of the kernel's equation for `kappa`, and solve
#    $\tanh \kappa = |s| / n$ instead. Which of the checks in `zoo.validate` notice?
#
# ## Solutions
#
# 1\. It finds more than the eye does. A bump is round, while a real colour trails off in some directions, so
# it takes several bumps to cover one.

# %%
print(zoo.select(FastDirections(n_init=1), some, n_components=[2, 4, 8, 12, 16]))

# %% [markdown]
# 2\. The check of the objective still passes, because the density is still right. The checks that fail are
# those that ask whether the kernel's parameters are the best ones.


# %%
class Slip(Kernel):
    def estimate(self, statistics):
        length = statistics[:, 1:].norm(dim=1) / statistics[:, 0]
        return super().estimate(statistics) | {"kappa": length.atanh()}


class Slipshod(FastDirections):
    likelihood = Slip()


print(zoo.validate(Slipshod(2), some))
