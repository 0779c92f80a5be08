from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex import InputError
from feederflex.settlement.ledger import Ledger, to_units
from tests.support import runs
from tests.support.feeders import lane


@given(st.lists(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3)))
def test_every_entry_sums_to_zero_and_every_payment_arrives(payments):
    ledger, expected = Ledger(("a", "b", "c")), np.zeros(4, np.int64)
    grid, sites = ledger.open_account("grid"), np.arange(3)
    for step, amounts in enumerate(payments):
        units = to_units(np.array(amounts))
        ledger.collect(step, "energy", grid, units)
        ledger.transfer(step, "trade", sites, np.roll(sites, -1), units)
        expected += [*(np.roll(units, 1) - 2 * units), units.sum()]
    postings = ledger.postings()
    assert all(postings.units[postings.entry == entry].sum() == 0 for entry in set(postings.entry))
    assert [postings.units[postings.account == i].sum() for i in range(4)] == expected.tolist()


@pytest.mark.parametrize("amount", [np.nan, np.inf, -1e12])
def test_an_amount_that_cannot_be_exact_is_refused(amount):
    with pytest.raises(InputError):
        to_units(np.array([amount]))


def test_a_bill_worked_out_by_hand():
    flat = {"prices__wholesale": 0.1, "prices__time_of_use": 0.2}
    result = runs.run(feeder=lane(), ev_share=0, pv_share=0, **flat)
    assert set(result.bills.total) == {Decimal("4.32")}  # 0.6 kW for 24 hours at 0.30
    head_kwh = 9 * 14.4 + result.summary["losses_kwh"]
    assert result.summary["system_cost"] == pytest.approx(0.1 * head_kwh, abs=1e-5)
