"""Libraries that only some users install."""

from importlib import import_module
from typing import Any

from reports.errors import StoreError


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise StoreError(f'this needs {module}; install it with: pip install "ate-bench[{extra}]"') from error
