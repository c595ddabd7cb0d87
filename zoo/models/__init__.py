"""One file for each model. LDA is in dirichlet_multinomial.py; the others are named after their models.

Every file reads from the top in the same order:

1. The **equations**, in the file's docstring.
2. The **program**: the same story as a plain Pyro function. It defines the model.
3. The **model**: a small class that calls the program at given sizes and priors, and names its kernels. A
   kernel is an inference method worked out by hand for speed, and lives in the package `inference`.
4. The **estimator**, which users call. It has the arguments, and `methods` lists what `method=` may be.

To change how a model is fitted, edit the kernel's file, which `methods` names. Several models may share it.

To change the model itself, edit the program. `pyro_model` follows at once, but `fit` does not, because the
kernels never call the program: their updates have to be worked out again. On sparse data SVI and NUTS run a
"compact" copy of the program that uses less memory, and that has to follow too. The model class names each of
these parts. `fit` checks none of this, so run `zoo.validate(estimator, X)`, which fails until all agree.

The classes that these build on are in `zoo.modelling` and `zoo.estimators`; docs/architecture.md has the map.
"""
