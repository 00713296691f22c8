"""STDF V4's records as bytes. A record's table ends with the last field that we fill."""

import hashlib
import math
import struct
from typing import Any

NO_COUNT = 0xFFFFFFFF
_LONGEST = 255
_CODES = {"U1": "B", "U2": "H", "U4": "I", "I1": "b", "I2": "h", "I4": "i", "B1": "B", "R4": "f"}
_EMPTY = {"C1": " ", "Cn": "", "xU1": ()}  # all other types have 0
_TABLE = {
    "FAR": (0, 10, "cpu_type:U1 stdf_ver:U1"),
    "MIR": (1, 10, """setup_t:U4 start_t:U4 stat_num:U1 mode_cod:C1 rtst_cod:C1 prot_cod:C1 burn_tim:U2 cmod_cod:C1
        lot_id:Cn part_typ:Cn node_nam:Cn tstr_typ:Cn job_nam:Cn job_rev:Cn sblot_id:Cn oper_nam:Cn exec_typ:Cn
        exec_ver:Cn test_cod:Cn tst_temp:Cn user_txt:Cn"""),
    "MRR": (1, 20, "finish_t:U4 disp_cod:C1 usr_desc:Cn exc_desc:Cn"),
    "PCR": (1, 30, "head_num:U1 site_num:U1 part_cnt:U4 rtst_cnt:U4 abrt_cnt:U4 good_cnt:U4 func_cnt:U4"),
    "HBR": (1, 40, "head_num:U1 site_num:U1 bin_num:U2 bin_cnt:U4 bin_pf:C1 bin_nam:Cn"),
    "SBR": (1, 50, "head_num:U1 site_num:U1 bin_num:U2 bin_cnt:U4 bin_pf:C1 bin_nam:Cn"),
    "SDR": (1, 80, "head_num:U1 site_grp:U1 site_cnt:U1 site_num:xU1"),
    "PIR": (5, 10, "head_num:U1 site_num:U1"),
    "PRR": (5, 20, """head_num:U1 site_num:U1 part_flg:B1 num_test:U2 hard_bin:U2 soft_bin:U2 x_coord:I2 y_coord:I2
        test_t:U4 part_id:Cn part_txt:Cn"""),
    "TSR": (10, 30, """head_num:U1 site_num:U1 test_typ:C1 test_num:U4 exec_cnt:U4 fail_cnt:U4 alrm_cnt:U4
        test_nam:Cn seq_name:Cn test_lbl:Cn opt_flag:B1 test_tim:R4 test_min:R4 test_max:R4 tst_sums:R4 tst_sqrs:R4"""),
    "PTR": (15, 10, """test_num:U4 head_num:U1 site_num:U1 test_flg:B1 parm_flg:B1 result:R4 test_txt:Cn alarm_id:Cn
        opt_flag:B1 res_scal:I1 llm_scal:I1 hlm_scal:I1 lo_limit:R4 hi_limit:R4 units:Cn"""),
    # The four arrays after pgm_icnt are empty, and so is fail_pin, of which only the length is left.
    "FTR": (15, 20, """test_num:U4 head_num:U1 site_num:U1 test_flg:B1 opt_flag:B1 cycl_cnt:U4 rel_vadr:U4
        rept_cnt:U4 num_fail:U4 xfail_ad:I4 yfail_ad:I4 vect_off:I2 rtn_icnt:U2 pgm_icnt:U2 fail_pin:U2 vect_nam:Cn
        time_set:Cn op_code:Cn test_txt:Cn alarm_id:Cn"""),
    "DTR": (50, 30, "text_dat:Cn"),
}  # fmt: skip
_FIELDS = {name: [field.split(":") for field in fields.split()] for name, (*_, fields) in _TABLE.items()}
_PACK = {kind: struct.Struct(f"<{code}").pack for kind, code in _CODES.items()}


def record(name: str, **values: Any) -> bytes:
    """A little-endian record. Fields that are not given are zero or empty."""
    body = b"".join(_field(kind, values.pop(field, _EMPTY.get(kind, 0))) for field, kind in _FIELDS[name])
    assert not values, f"{name} has no {list(values)}"
    return struct.pack("<HBB", len(body), *_TABLE[name][:2]) + body


def _field(kind: str, value: Any) -> bytes:
    if kind == "Cn":
        text = _ascii(value)
        return bytes([len(text)]) + text
    if kind == "C1":
        return _ascii(value)
    if kind == "xU1":
        return b"".join(map(_PACK["U1"], value))
    try:
        return _PACK[kind](value)
    except OverflowError:  # too large for 32 bits
        return _PACK["R4"](math.copysign(math.inf, value))


def _ascii(text: str) -> bytes:
    """Escaped and cut to fit, such that different texts stay different: a reader takes equal IDs for one chip."""
    escaped = text.encode("unicode_escape")
    if len(escaped) <= _LONGEST:
        return escaped
    ending = b"..." + hashlib.sha256(escaped).hexdigest()[:12].encode()
    return escaped[: _LONGEST - len(ending)] + ending
