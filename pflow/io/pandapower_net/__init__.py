"""Networks from pandapower."""
