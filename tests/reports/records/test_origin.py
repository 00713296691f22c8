import pytest
from msgspec.structs import replace

from reports.errors import StoreError
from reports.records.origin import is_derived
from reports.storage.store import Store


@pytest.mark.parametrize(
    "mark",
    [{"made_from": ["run-0"]}, {"notes": ["A replay of the trace a.jsonl. Nothing was measured anew."]}],
)
def test_a_derived_run_takes_no_real_tests(tmp_path, run, mark):
    assert not is_derived(run)
    Store.create(tmp_path, replace(run, **mark)).close()
    with pytest.raises(StoreError, match="made from other runs"):
        Store.open(tmp_path, write=True)
