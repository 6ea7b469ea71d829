"""The track step: fixes in; closed days, live stay events and rejects out. No I/O and no clock."""
