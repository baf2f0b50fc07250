"""The tensor product multilevel method: its approximant, its design, and their parts."""
