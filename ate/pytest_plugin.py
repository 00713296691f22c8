"""Fixtures that put a simulated bench under a test, or a real one with `--ate-bench FILE`.

pytest loads this module in every project, so nothing of `ate` may be looked up before a test uses a fixture.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

import pytest

import ate


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("ate-bench").addoption
    add(
        "--ate-bench", metavar="FILE", help="use these real instruments; tests that plant a value are skipped"
    )
    add("--ate-seed", type=int, default=0, metavar="N", help="which simulated chips are drawn")


def pytest_report_header(config: pytest.Config) -> list[str]:
    bench = config.getoption("--ate-bench")
    return [f"ate-bench: using the instruments of {bench}"] if bench else []


def _bench(config: pytest.Config, planted: Mapping[str, str | float], faults: list[str]) -> dict[str, Any]:
    """The `sim` or the `bench` argument for this test."""
    bench = config.getoption("--ate-bench")
    if not bench:
        return {"sim": ate.Sim(seed=config.getoption("--ate-seed"), planted=planted, faults=faults)}
    if planted or faults:
        pytest.skip("nothing can be planted in a real chip")
    return {"bench": config.invocation_params.dir / bench}


@pytest.fixture
def ate_run(pytestconfig: pytest.Config, tmp_path: Path) -> "Callable[..., ate.Results]":
    """`ate_run(part, planted={}, faults=[], ...)` runs a plan, as `ate.run` does, into a temporary folder.

    The bench is simulated, unless pytest is given `--ate-bench FILE`. On a real bench, a test that plants a value
    or a fault is skipped.

    Args:
        part: A name from `ate parts`.
        planted: True values for the simulated chip, such as `{"VCU.2": 4.375}` for cell 2.
        faults: Any of "empty", "open:PIN", "short:PIN:PIN", "high:OUTPUT" and "low:OUTPUT".
        ...: Any other keyword of `ate.run`, except `sim` and `bench`.

    Returns:
        The run's `ate.Results`.

    Raises:
        What `ate.run` raises: `ate.InputError` or `ate.BenchError`.
    """
    numbers = count(1)

    def run(part: str, planted: Mapping[str, str | float] = {}, faults: Any = (), **more: Any) -> ate.Results:
        more.setdefault("out", tmp_path / f"run{next(numbers)}")
        return ate.run(part, **_bench(pytestconfig, planted, list(faults)), **more)

    return run


@pytest.fixture
def ate_chip(pytestconfig: pytest.Config) -> "Iterator[Callable[..., ate.Pins]]":
    """`ate_chip(part, planted={}, faults=[], ...)` powers a chip to drive by hand, as `ate.open_bench` does.

    The next call, or the end of the test, powers it down. The bench is simulated, unless pytest is given
    `--ate-bench FILE`. On a real bench, a test that plants a value or a fault is skipped.

    Args:
        part: A name from `ate parts`.
        planted: True values for the simulated chip, such as `{"VCU.2": 4.375}` for cell 2.
        faults: Any of "empty", "open:PIN", "short:PIN:PIN", "high:OUTPUT" and "low:OUTPUT".
        ...: Any other keyword of `ate.open_bench`, except `sim` and `bench`.

    Returns:
        The chip's `ate.Pins`.

    Raises:
        What `ate.open_bench` raises: `ate.InputError`, `ate.RatingError`, `ate.Failure` or `ate.BenchError`.
    """
    with ExitStack() as stack:

        def chip(
            part: str, planted: Mapping[str, str | float] = {}, faults: Any = (), **more: Any
        ) -> ate.Pins:
            stack.close()
            return stack.enter_context(
                ate.open_bench(part, **_bench(pytestconfig, planted, list(faults)), **more)
            )

        yield chip
