"""What crosses a boundary: topic records, and the plain values that the steps share."""
