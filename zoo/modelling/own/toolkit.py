"""What a model of one's own needs from `guides` and `inference`. `zoo` exports these from here, since its
list of names may refer only to its own modules."""

from guides.gaussians import Wishart as Wishart
from guides.own.store import network as network
from guides.own.store import starting_value as starting_value
from guides.own.words import Words as Words
from inference.columns.family import Family as Family
from inference.columns.family import side_by_side as side_by_side
from inference.data import DenseRows as DenseRows
from inference.data import SparseRows as SparseRows
from inference.mixture.em import Likelihood as Likelihood
from inference.target import Target as Target
from inference.topics.own import MembershipKernel as MembershipKernel
