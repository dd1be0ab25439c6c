"""The durable ledger and the snapshots. It stores what it is given, and decides nothing."""
