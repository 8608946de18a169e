"""The central view: optimum, feasibility, operating conditions and the paper's bounds."""
