"""Who pays whom: the ledger, trades and bills."""
