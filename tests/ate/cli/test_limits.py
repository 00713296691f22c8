import csv
import io
from argparse import ArgumentParser

import pytest

from ate.cli import limits, parts
from ate.errors import InputError
from ate.parts import load_part


@pytest.fixture
def run(capsys):
    def run(command, *arguments):
        parser = ArgumentParser()
        command.add_arguments(parser)
        assert command.main(parser.parse_args(arguments)) == 0
        return capsys.readouterr()

    return run


def test_parts_lists_variants_and_options(run):
    out = run(parts).out
    assert all(word in out for word in ("HY2131-AF1A", "HY2131-EF1A", "HY2151", "TOC: 1, 2, 4, 6 s"))


def test_the_table_is_in_engineering_units(run):
    out = run(limits, "hy2131-bf1a", "--temp", "-40").out
    assert all(word in out for word in ("4.411 V", "6.6 µA", "Table 7*", "by design", "measured VCOH1"))


def test_examples_are_announced_outside_the_csv(run):
    printed = run(limits, "HY2151", "--format", "csv", "--option", "toc=2")
    rows = {row["parameter"]: list(row.values())[1:5] for row in csv.DictReader(io.StringIO(printed.out))}
    assert len(rows) == 16
    assert (rows["TOC"], rows["IDD"]) == (["1.6", "2.0", "2.4", "s"], ["", "3.2e-06", "5e-06", "A"])
    assert "Example options: VCU=4.35, VCR=4.05." in printed.err


def test_the_printed_csv_can_be_edited_and_used_at_every_temperature(run, tmp_path):
    path = tmp_path / "tight.csv"
    printed = run(limits, "HY2131-AF1A", "--format", "csv").out
    path.write_text(printed.replace("4.37,", "4.36,"), encoding="utf-8")
    assert run(limits, "HY2131-AF1A", "--format", "csv", "--limits", str(path)).out.count("4.36,") == 1
    part = load_part("HY2131-AF1A", limits=path)
    limit = part.limit("VCU", 85)
    assert (limit.high, limit.source, limit.conditions) == (4.36, "tight.csv, line 5", "One cell rising")
    assert part.parameters["VCU"].per_cell


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--temp 86", "operating range"),
        ("--temp warm", "--temp: cannot read"),
        ("--temp 298K", "in °C"),
        ("--option VCU", "NAME=VALUE"),
        ("--option VCU=4.2 --option vcu=4.3", "twice"),
    ],
)
def test_bad_arguments(run, arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(limits, "HY2151", *arguments.split())
