"""Bills, drawn from the ledger."""

import numpy as np

from feederflex.model.arrays import Ints
from feederflex.settlement.books import GRID_EXPORT, GRID_IMPORT, PEER_TRADE
from feederflex.settlement.ledger import Ledger


def bill_parts(ledger: Ledger, sites: int) -> dict[str, Ints]:
    """What each site pays for each reason, in the ledger's units; negative if it is paid."""
    paid = np.zeros((len(ledger.reasons), len(ledger.accounts)), np.int64)
    for postings in ledger.in_parts():
        np.subtract.at(paid, (postings.reason, postings.account), postings.units)
    always = dict.fromkeys((GRID_IMPORT, GRID_EXPORT, PEER_TRADE), np.zeros(sites, np.int64))
    return always | {
        reason: units
        for reason, units in zip(ledger.reasons, paid[:, :sites], strict=True)
        if units.any()
    }
