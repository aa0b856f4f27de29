"""From the arguments of a problem and of its solve to a checked, real statement."""
