"""Where work runs: processes, their share of the machine, and jobs on any executor."""
