"""Peer trades through a smart contract, on an embedded chain or any JSON-RPC node."""
