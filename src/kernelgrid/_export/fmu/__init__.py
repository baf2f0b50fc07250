"""A model as a Functional Mock-up Unit: its C export behind the functions of FMI 2 or FMI 3."""
