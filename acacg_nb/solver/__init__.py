"""The loop that runs a method, and the checks on points and gradients. Internal."""
