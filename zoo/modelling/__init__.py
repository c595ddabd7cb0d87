"""What the zoo's models are made from: the two kinds of model, and the parts that several share.

Everything here works on tensors, and knows nothing of estimators, tables or files.
"""
