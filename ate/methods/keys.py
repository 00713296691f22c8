"""The keys of a plan that are no method's own."""

from msgspec import Struct

Formula = str | float
Step = dict[str, Formula]  # levels to apply and outputs to wait for, by cell or pin
Outputs = dict[str, str]  # "high" or "low", by pin

OPEN, LOW, HIGH, ANY = "open", "low", "high", "any"
LOGIC = (LOW, HIGH)
CELL_KEYS = ("cell", "next_cell")  # the cell under test, and the one below it, or cell 1 after the bottom one
# The keys of a step that are neither a cell nor a pin, with their units. Only a check's steps take the last three.
STEP_KEYS = {"hold": "s", "within": "s", "not_before": "s", "pulse": "s", "repeat": ""}
CHECK_STEP_KEYS = ("not_before", "pulse", "repeat")


class SignOfStart(Struct, forbid_unknown_fields=True, kw_only=True):
    """A step from rest, and what a chip does about it only once it has started."""

    step: Step
    until: Outputs
    set: Step = {}  # what differs from the rest state at power-up, as to keep another detector from answering
    remove: list[str] = []  # load board components that would make it wait for a long delay


class Settings(Struct, forbid_unknown_fields=True, kw_only=True):
    """What holds for every test of a plan."""

    rest: Step  # each cell and driven pin, unless a test says otherwise
    outputs: Step = {}  # the level between each output's low and high
    timeout: Formula = 10.0  # how long an output may take before the chip counts as not switching
    current_limit: Formula = 0.01
    power_up_delay: Formula = 0.002
    signs_of_start: list[SignOfStart] = []  # one for each detector, where the outputs show nothing at rest


class OwnLimits(Struct, forbid_unknown_fields=True, kw_only=True):
    """For a promise that the datasheet makes in its prose, and so has no row in the limit table."""

    low: Formula | None = None
    typ: Formula | None = None
    high: Formula | None = None
    source: str = ""


class CommonKeys(Struct, forbid_unknown_fields=True, kw_only=True):
    """What any test may say."""

    set: Step = {}  # what differs from the plan's rest state at power-up
    test_mode: Step = {}  # added to `set` while a threshold is searched for, to shorten the chip's delays
    before: list[Step] = []
    fit: list[str] = []  # load board components to put in circuit
    remove: list[str] = []
    loads: Step = {}  # current limits of pins that are meant to reach them
    outputs: Step = {}  # the level between an output's low and high, where the plan's will not do
    timeout: Formula | None = None
    follows: str | None = None  # a test that leaves the chip as `before` would, so the power can stay on
    alone: bool = False  # on a tray, it is never made together with other chips
    when: Formula | None = None  # a check is left out for options that make this false
    on_cells: list[int] | None = None  # the cells that a test without a row runs on
    screen_cell: int | None = None  # still read, but every cell is tested
    floating: dict[str, str] = {}  # why each of these inputs is left open
    outside_range: str = ""  # why the supply is outside its operating range
    # For an entry that has no row in the limit table:
    description: str = ""
    unit: str = ""
    expect: list[Formula] = []  # low, maybe typical, and high; makes it an unreported step to other rows
    limits: OwnLimits | None = None
    per_cell: bool = False

    def first_steps(self) -> list[Step]:
        """What the test goes through after its power-up, as far as it is given in steps."""
        return self.before


def opposite(outputs: Outputs) -> Outputs:
    return {pin: HIGH if level == LOW else LOW for pin, level in outputs.items()}


def in_words(outputs: Outputs) -> str:
    return " and ".join(f"{pin} {level}" for pin, level in outputs.items())


def cell_named(key: str, cell: int, cells: int) -> int:
    """The number of the cell that one of `CELL_KEYS` stands for. `cell` is the one under test, of `cells`."""
    return cell if key == "cell" else cell % cells + 1


def cell_key(cell: int) -> str:
    """A cell's name in a step."""
    return f"cell{cell}"
