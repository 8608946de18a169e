"""The central view: optimum, feasibility and operating conditions."""
