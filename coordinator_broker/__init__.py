"""The community's side: pricing rounds, the ledger, and the embedded broker."""
