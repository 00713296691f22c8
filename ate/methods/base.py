"""What every method has in common: its entry in a plan, and what it returns."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from msgspec import Struct

from ate.bench.state import Needs
from ate.parts import Part
from reports.records import Plot

if TYPE_CHECKING:
    from ate.methods.context import Context

Formula = str | float
Step = dict[str, Formula]  # levels to apply and outputs to wait for, by cell or pin
Outputs = dict[str, str]  # "high" or "low", by pin


class Measured(NamedTuple):
    value: float | None = None  # None from a functional check that passed
    uncertainty: float | None = None
    note: str = ""
    plot: Plot | None = None


class Method(Struct, forbid_unknown_fields=True, kw_only=True):
    """One entry of a plan. A subclass adds its own keys as fields, and `measure`."""

    powered: ClassVar[bool] = True

    set: Step = {}  # what differs from the plan's rest state at power-up
    test_mode: Step = {}  # added to `set` by the fast method, to shorten the chip's delays
    before: list[Step] = []
    fit: list[str] = []  # load board components to put in circuit
    remove: list[str] = []
    loads: Step = {}  # current limits of pins that are meant to reach them
    outputs: Step = {}  # the level between an output's low and high, where the plan's will not do
    patience: Formula | None = None
    follows: str | None = None  # a test that leaves the chip as `before` would, so the power can stay on
    when: Formula | None = None  # a check is left out for options that make this false
    screen_cell: int | None = None  # the only cell that the screen plan tests
    # For an entry that has no row in the limit table:
    description: str = ""
    unit: str = ""
    expect: list[Formula] = []  # low, maybe typical, and high; makes it an unreported step to other rows
    per_cell: bool = False

    def spelled_out(self, part: Part) -> Self:
        """With the keys that are shorthand turned into the common ones."""
        return self

    def needs(self, test: "Context") -> Needs:
        """Every state that `measure` will visit, and how it will read the chip."""
        return test.needs()

    def measure(self, test: "Context") -> Measured:
        """Called with the chip powered in the `set` state. Raises `Failure` if the chip is at fault."""
        raise NotImplementedError

    def gives(self) -> str:
        """The unit of its value, if the method decides that."""
        return ""

    def applied(self, test: "Context") -> str:
        """What the report adds to the datasheet's conditions."""
        return ""

    def accuracy(self, test: "Context") -> float:
        """The uncertainty to expect at best, from the bench's specifications alone."""
        return 0.0
