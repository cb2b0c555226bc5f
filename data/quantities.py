"""How a descriptor or a view's context value is told to a reader: in words, with its unit."""

from collections.abc import Callable
from typing import NamedTuple


class Quantity(NamedTuple):
    """The physical meaning of one piece of evidence.

    Attributes:
        words: What is measured, such as "heart rate".
        unit: Such as "a minute" or "µS". "{unit}" stands for the unit of the channel.
        low, high: The kind of event that a deviation in each direction makes: "slow heart rate".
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
