"""How a descriptor or a view's context value is told to a reader: in words, with its unit."""

from collections.abc import Callable
from typing import NamedTuple


class Quantity(NamedTuple):
    """The physical meaning of one piece of evidence.

    Attributes:
        words: What is measured, such as "heart rate".
        unit: Such as "a minute" or "µS". "{unit}" stands for the unit of the channel.
        low, high: The kind of event that a deviation in each direction makes: "slow heart rate".
            The value must then lie below or above the usual one, or neither is quoted.
        physical: Turns the stored number, which is often a logarithm, into `unit`.
        value: The column to quote, if the evidence itself is not a physical value.
        usual: The column that holds its usual value. By default that is the recording's own.
    """

    words: str
    unit: str = ""
    low: str = ""
    high: str = ""
    physical: Callable[[float], float] = float
    value: str = ""
    usual: str = ""


def plain_quantity(name: str) -> Quantity:
    """Return the quantity for a column of which only the name is known, such as `interval_s`."""
    words = name.removesuffix("_z").removesuffix("_s").replace("_", " ")
    return Quantity(words, "s" if name.endswith("_s") else "", f"low {words}", f"high {words}")
