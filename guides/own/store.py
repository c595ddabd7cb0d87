"""The parameters and networks that a user's program and guide ask for, kept apart from Pyro's store."""

from collections.abc import Callable, Collection

import torch
from pyro.distributions import constraints
from pyro.poutine.messenger import Messenger
from pyro.poutine.runtime import Message, effectful
from torch import Tensor
from torch.distributions import transform_to
from torch.distributions.constraints import Constraint
from torch.nn import Module

from guides.point import Sites

MODULE_MARK = "$$$"  # in the names that `pyro.module` gives


def network(name: str, make: Callable[[], Module]) -> Module:
    """In a program or a guide: the neural network of this name, which is trained and saved with the model.

    `make` is called once in a fit. The network gets the model's dtype and device, and is in training mode
    only while the model is being fitted.
    """
    if isinstance(make, Module):
        raise ValueError(
            f"zoo.network({name!r}, make) takes a function that builds the module, such as a lambda"
        )
    return _network(name, make)


def starting_value(name: str) -> Tensor:
    """In a guide: the value that the fit's start found for one of the program's parameter sites."""
    return _starting_value(name)


@effectful(type="network")
def _network(name: str, make: Callable[[], Module]) -> Module:
    return make()


@effectful(type="starting_value")
def _starting_value(name: str) -> Tensor:
    raise ValueError(f"starting_value({name!r}) works only in an estimator's `guide`.")


class Store(Module):
    """Each entry is made when it is first asked for, from `known` if that has it.

    `known` also holds the starting values of the sites. The entries that `by_row` names have a first axis for
    all the rows, of which a minibatch gets its own.
    """

    def __init__(self, like: Tensor, known: Sites, by_row: Collection[str] = ()) -> None:
        super().__init__()
        self.like, self.known, self.by_row = like, known, by_row
        # Lists, since an entry's name may be no name for an attribute.
        self.free, self.rules = torch.nn.ParameterList(), dict[str, Constraint]()
        self.networks, self.network_names = torch.nn.ModuleList(), list[str]()

    def serving(self, rows: Tensor | None = None) -> Messenger:
        return _Serving(self, rows)

    def parameter(self, name: str, rows: Tensor | None = None) -> Tensor:
        free = self.free[list(self.rules).index(name)]
        return transform_to(self.rules[name])(free if rows is None or name not in self.by_row else free[rows])

    def add_parameter(self, name: str, start: Tensor | Callable[[], Tensor] | None, rule: Constraint) -> None:
        if MODULE_MARK in name:
            raise ValueError(
                f"pyro.module({name.partition(MODULE_MARK)[0]!r}, ...) would be shared by all fits and saved "
                "with none; get the network from zoo.network(name, make) instead."
            )
        if (value := self.known.get(name, start)) is None:
            raise ValueError(f"pyro.param({name!r}) needs a starting value.")
        value = value if isinstance(value, Tensor) else value()
        self.free.append(torch.nn.Parameter(transform_to(rule).inv(value.detach().to(self.like)).clone()))
        self.rules[name] = rule

    def network(self, name: str, make: Callable[[], Module]) -> Module:
        if name not in self.network_names:
            state = {key.removeprefix(f"{name}."): self.known[key] for key in self._keys_of(name)}
            with torch.random.fork_rng(devices=[], enabled=bool(state)):  # its own start is then thrown away
                made = make().to(self.like).train(self.training)
            if state:
                made.load_state_dict(state)
            self.networks.append(made)
            self.network_names.append(name)
        return self.networks[self.network_names.index(name)]

    def shared_values(self) -> dict[str, Tensor]:
        values = {name: self.parameter(name) for name in self.rules if name not in self.by_row}
        for name, module in zip(self.network_names, self.networks, strict=True):
            values |= module.state_dict(prefix=f"{name}.")
        return {name: value.detach().clone() for name, value in values.items()}

    def row_values(self) -> dict[str, Tensor]:
        return {name: self.parameter(name).detach().clone() for name in self.rules if name in self.by_row}

    def row_parameters(self) -> list[Tensor]:
        return [free for name, free in zip(self.rules, self.free, strict=True) if name in self.by_row]

    def _keys_of(self, network_name: str) -> list[str]:
        return [key for key in self.known if key.startswith(f"{network_name}.")]


class _Serving(Messenger):
    def __init__(self, store: Store, rows: Tensor | None) -> None:
        super().__init__()
        self.store, self.rows = store, rows

    def _pyro_param(self, site: Message) -> None:
        name, start = site["name"], (*site["args"], None)[1]
        if name not in self.store.rules:
            self.store.add_parameter(name, start, site["kwargs"].get("constraint", constraints.real))
        site["value"], site["stop"] = self.store.parameter(name, self.rows), True

    def _pyro_network(self, site: Message) -> None:
        site["value"], site["stop"] = self.store.network(*site["args"]), True

    def _pyro_starting_value(self, site: Message) -> None:
        if (name := site["args"][0]) not in self.store.known:
            raise ValueError(f"starting_value({name!r}): the program has no parameter site of that name.")
        site["value"], site["stop"] = self.store.known[name].detach().clone(), True
