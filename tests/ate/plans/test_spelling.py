import re

import pytest

from ate.errors import InputError
from ate.parts import load_part
from ate.plans import load_plan

EARLIER = {"timeout": "patience", "power_up_delay": "wake", "measured_delay": "lag", "jitter": "slack"}


def own_plan(tmp_path, part, text):
    (tmp_path / "testplans").mkdir()
    (tmp_path / "testplans" / f"{part.family}.toml").write_text(text, encoding="utf-8")
    return load_plan(part, [tmp_path])


def test_a_plan_in_the_earlier_spelling_is_the_same_plan(tmp_path):
    part = load_part("R5651T103CA", examples=True)
    shipped = load_plan(part)
    text = shipped.path.read_text(encoding="utf-8")
    for new, old in EARLIER.items():
        text, count = re.subn(rf"(?m)^{new} =", f"{old} =", text)
        assert count
    own = own_plan(tmp_path, part, text.replace('approach = "linear"', 'approach = "steps"'))
    assert (own.settings, own.entries) == (shipped.settings, shipped.entries)


def test_an_earlier_key_replaces_the_shipped_plans(tmp_path):
    text = 'like = "shipped"\npatience = 7\n[tests.VCR]\nlike = "VCU"\nslack = 1\napproach = "halves"'
    own = own_plan(tmp_path, load_part("HY2131-AF1A"), text)
    method = own.entries["VCR"].method
    assert (own.settings.timeout, method.jitter, method.approach) == (7, 1, "binary")


def test_both_spellings_at_once_are_refused(tmp_path):
    with pytest.raises(InputError, match="`patience` is the earlier name of `timeout`"):
        own_plan(tmp_path, load_part("HY2131-AF1A"), 'like = "shipped"\npatience = 7\ntimeout = 8')


def test_replacing_a_shipped_test_changes_no_test_of_the_prose(tmp_path):
    part = load_part("HY2131-AF1A")
    shipped = load_plan(part).entries
    text = 'like = "shipped"\n' + "".join(
        f'[tests.{name}]\nmethod = "level"\npin = "COUT"\n' for name in ("VCL", "VCOH1")
    )
    own = own_plan(tmp_path, part, text).entries
    assert {name for name in shipped if own[name] != shipped[name]} == {"VCL", "VCOH1", "VCOH2"}
