"""One file for each model. Every file reads from the top in the same order:

1. The **equations**, in the file's docstring.
2. The **program**: the same story as a plain Pyro function. Change the model here.
3. The **model**: a small class that calls the program, and names the kernels that fit it. A kernel is the
   hand-written, fast form of an inference method, and lives in the package `inference`. Change it there.
4. The **estimator**, which users call. It has the arguments, and `methods` lists what `method=` may be.

A kernel never calls the program. So after a change to either, `zoo.validate` fails until the other agrees.
The classes that these build on are in `zoo.modelling` and `zoo.estimators`; docs/architecture.md has the map.
"""
