"""A new part's four files, as a commented copy of another part's."""

import re
from collections.abc import Sequence
from pathlib import Path

from ate.errors import InputError
from ate.files.library import find
from ate.files.text import read_text
from ate.parts import Listing, list_parts, load_part

_PART = """\
# {name}: its pins, ratings and parameters. Copied from {like}; change each line to your datasheet's.
#   operating  the temperatures, in °C, at which it may be tested
#   supply     the pin that limits call VDD
#   taps       the cell stack, from the top pin down to ground. One cell is ["VDD", "VSS"]
# After each change: ate lint {name} --library {folder}
"""
_TABLE = """\
# {name}: its limits; copied from {like}. Lines above the header are skipped.
# A row for each parameter and temperature band. An empty cell is no limit.
# A number is in the row's unit. A formula is in base units and may use constants and options.
"""
_PLAN = """\
# {name}: how each row of its limit table is measured, in order. Copied from {like}.
#   rest      the cells and pins at the start of every test
#   outputs   the voltage between each output's low and high
#   timeout   how long an output may take before the chip fails for not switching
# A step such as {{ cell = 4.7, COUT = "high" }} applies levels, and then waits for outputs.
# In a formula VCU is this chip's result, and VCU.low, VCU.typ and VCU.high are its limits.
# Give each promise in the datasheet's prose a test too. This finds those that are missing:
#   ate coverage {name} --library {folder} --structural
"""
_CHIP = """\
# {name}: the chip that --sim puts in the socket. Copied from {like}. A real bench does not need this file.
# A parameter's name stands for this chip's true value, drawn from inside its limits.
#   powered  when the chip works
#   links    keep planted values possible, as a release below its detection
"""
_SECTIONS = {
    "pins": "Every pin, with its absolute maximum ratings. The bench never passes them.",
    "options": "Given with --option. An example stands in on a simulated bench.",
    "board": "Components on the load board. A test can `remove` or `fit` them.",
    "parameters": "Each needs a row in the limit table and a test in the plan.",
    "bins": "The hard bins of failing chips, from 2 to 7.",
    "define": "Names for formulas that repeat.",
    "templates": "Keys that a test takes over with `like`.",
    "sequences": "Named lists of steps. The name stands for them in `steps` and `before`.",
    "contexts": "Situations, such as another fault standing. A test runs once in each of its `contexts`.",
    "waivers": "Structural defects that the plan does not catch, each with the reason. They count as misses.",
    "no_effect": "Structural defects that change nothing at the pins, each with the reason.",
    "tests": "The methods: threshold, delay, counter_reset, period, current, resistance, level, check, derived, slope.",
    "typical": "Typical values that the limit table lacks, and the ends of an operating range.",
    "values": "True values that are no parameter.",
    "drift": "What is added at T °C.",
    "flags": "Named conditions. any(…) and all(…) go over the cells.",
    "states": "A state is entered or left once `when` has held for `after`.",
    "outputs": "When an output is high, and the paths that pull it up and down.",
    "paths": "Other currents and resistances inside the chip.",
}
_INVENTED = (  # in a wheel, or in a checkout
    Path(__file__).parents[1] / "data/invented",
    Path(__file__).parents[2] / "docs/examples/invented",
)
_HEADER = re.compile(r"(?m)^(?:#.*\n)*\[+(\w+)")


def new_part(name: str, like: str, folder: Path, library: Sequence[Path] = ()) -> list[Path]:
    """Write the files, none of which may exist, and return their paths."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise InputError(f"a part's name is letters, digits, - and _, so {name!r} will not do")
    for listing in list_parts(library):
        if _plain(name) in (_plain(listing.name), _plain(listing.family)):
            raise InputError(f"there is already a part called {name}")
    texts = _copied_texts(name, like, folder, library)
    paths = [folder / relative for relative in texts]
    for path in paths:
        if path.exists():
            raise InputError(f"{path}: already exists")
    try:
        for path, text in zip(paths, texts.values(), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    return paths


def _plain(name: str) -> str:
    return name.lower().replace("-", "")


def _copied_texts(name: str, like: str, folder: Path, library: Sequence[Path]) -> dict[str, str]:
    """The text of each new file, by its path inside the library."""
    library = [*library, next(filter(Path.is_dir, _INVENTED))]
    model = load_part(like, library=library, examples=True)
    listing = next(listing for listing in list_parts(library) if listing.name == model.name)
    if model.files[1].suffix != ".csv":
        raise InputError(f"{model.files[1]}: only a part whose limit table is CSV can be copied")
    words = {"name": name, "like": model.name, "folder": folder}
    table = re.sub(r"\A(#.*\n)+", "", read_text(model.files[1]))
    part = _one_variant(read_text(listing.path), listing, name)
    # Reports cite these two, and must not pass the copy off as the original.
    part = re.sub(r"(?m)^description = .*", f'description = "A copy of {model.name}"', part, count=1)
    part = re.sub(r"(?m)^datasheet = .*", 'datasheet = "None yet"', part, count=1)
    for old, new in listing.sources.items():
        table = re.sub(rf"(?m),{re.escape(old)}$", f",{new}", table)
    chip = read_text(find("limits", f"{model.family}.chip.toml", library))
    plan = read_text(find("testplans", f"{model.family}.toml", library))
    return {
        f"limits/{name}.toml": _PART.format(**words) + _commented(part),
        f"limits/{name}.csv": _TABLE.format(**words) + table,
        f"limits/{name}.chip.toml": _CHIP.format(**words) + _commented(chip),
        f"testplans/{name}.toml": _PLAN.format(**words) + _commented(plan),
    }


def _one_variant(text: str, listing: Listing, name: str) -> str:
    """With the family's variants replaced by one that has the new name."""
    headers = list(_HEADER.finditer(text))
    variants = [header for header in headers if header[1] == "variants"]
    if not variants:
        return text
    later = [header.start() for header in headers if header.start() > variants[-1].start()]
    start, end = variants[0].start(), min(later, default=len(text))
    constants = "".join(f"{key} = {value!r}\n" for key, value in listing.constants.items())
    own = "# Fixed values that the limit table uses. Add a variant for each part of a family.\n"
    own += f"[variants.{name}.constants]\n{constants}\n"
    return text[:start] + own + text[end:]


def _commented(text: str) -> str:
    """Without its title, and with a line on what each kind of section is for."""
    told: set[str] = set()

    def explained(header: re.Match[str]) -> str:
        section = header[1]
        is_first = section not in told
        told.add(section)
        has_comment = header[0].startswith("#")
        if is_first and section in _SECTIONS and not has_comment:
            return f"# {_SECTIONS[section]}\n{header[0]}"
        return header[0]

    return "\n" + _HEADER.sub(explained, re.sub(r"\A(#.*\n)+\n", "", text))
