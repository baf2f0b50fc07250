"""The joint regression of runs of several fidelities, by recursive co-kriging."""
