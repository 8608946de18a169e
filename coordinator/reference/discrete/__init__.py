"""The best powers, and whether any are feasible, where links have `power_levels`."""
