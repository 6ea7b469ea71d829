"""The assign step: closed days and feedback in, visits out. No I/O and no clock."""
