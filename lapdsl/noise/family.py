"""How a law is named after `noise`, and built from the parameters that follow."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.law import Law


class Parameter(NamedTuple):
    """A law's parameter. A `function` is an expression in u; it arrives as (text, u -> (g, g′, g″))."""

    name: str
    help: str
    kind: Literal["number", "choice", "function"] = "number"
    choices: tuple[str, ...] = ()


class ParameterError(LapError):
    """A fault in the value of one parameter."""

    def __init__(self, parameter: str, message: str) -> None:
        super().__init__(message)
        self.parameter = parameter


class Family(NamedTuple):
    """A name after `noise`. `build` takes the parameters that were given, by name, and checks them.

    `compare laws` takes the law that `build` gives unasked, if that is one of a continuous response. Where that would
    say nothing new, `suited` gives a law for some residuals, and the number of parameters that it took from them.
    """

    name: str
    help: str
    parameters: tuple[Parameter, ...]
    build: Callable[..., Law]
    suited: Callable[[Floats], tuple[Law, int]] | None = None
