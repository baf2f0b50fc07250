"""Any question, answered for the finest of several fidelities with the help of cheaper runs."""
