"""Values whose limits move with the supply."""

from ate.methods.base import Measured
from ate.methods.dut import Dut


def at_table_supply(dut: Dut, measured: Measured) -> Measured:
    """The value as it would be at exactly the table's supply. The chip must still be as it was measured."""
    part, limit = dut.setup.part, dut.setup.limit
    if measured.value is None or not limit.per_vdd:
        return measured
    error = dut.bench.read_back.error(part.supply, part.ground)
    supply = dut.bench.stimulus.nominal()[part.supply] + error.value
    excess = supply - dut.setup.table_supply
    uncertainty = (measured.uncertainty or 0.0) + abs(limit.per_vdd) * error.uncertainty
    return measured._replace(value=measured.value - limit.per_vdd * excess, uncertainty=uncertainty)
