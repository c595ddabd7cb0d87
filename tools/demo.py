"""Fit, validate and compare three models, on data that comes with scikit-learn. Run it with `make demo`."""

import zoo

iris, digits = zoo.datasets.load("iris"), zoo.datasets.load("digits")

print("1. Fit: three groups of flowers, found without their species\n")
flowers = zoo.GaussianMixture(3, random_state=0).fit(iris.X)
print(flowers.summary())

print("\n2. Validate: does the fast kernel agree with the model's Pyro program?\n")
report = zoo.validate(flowers, iris.X)
print(report)

print("\n3. Compare: the kernel and Pyro's SVI, on the same held-out flowers\n")
print(zoo.compare(flowers, iris.X, iris.y))

print("\n4. The same for handwritten digits, with each pixel inked or not\n")
inked = zoo.BernoulliMixture(10, binarize=8, random_state=0)
print(zoo.compare(inked, digits.X, digits.y))

print("\n5. And with each digit as a document whose words are drops of ink, so that topics are strokes\n")
strokes = zoo.LDA(10, random_state=0)
print(zoo.compare(strokes, digits.X, methods=["variational", "collapsed-variational"]))

if not report.passed:
    raise SystemExit("Validation failed.")
