"""A model as one C file and its header: the hand-written `runtime.c`, and the model's arrays."""
