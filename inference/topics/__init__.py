"""Discrete component analysis. Equation, figure and table numbers are Buntine and Jakulin's (2006).

A document has component scores l (m, when they sum to one), a component has word loadings theta,
and the expected word counts are their product. Each word is assigned to a component, and c_k counts
a document's words in component k. The models differ in the prior of the scores (`scores`) alone.
"""
