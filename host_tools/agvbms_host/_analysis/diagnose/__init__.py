"""Finding sensor faults in a recorded log, after Kamal and Adouane (ICINCO 2017)."""
