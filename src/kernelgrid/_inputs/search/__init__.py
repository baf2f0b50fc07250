"""Spatial search: trees of bounding boxes, and farthest-point order."""
