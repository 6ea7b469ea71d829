"""CSV as people save it: finding the header, splitting rows, and reading numbers and times."""
