"""Compare schemes on the same matrices and failures, within budgets, on local cores or a cluster."""
