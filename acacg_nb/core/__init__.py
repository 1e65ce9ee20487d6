"""The parts under every method: variables, problems, the oracle and results. Internal."""
