"""The file runtime: tracks are read and sorted into a spool, and each user then goes through both steps."""
