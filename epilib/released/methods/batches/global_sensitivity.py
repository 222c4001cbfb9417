from epilib.methods.uncertainty.global_sensitivity import (
    partial_rank_correlations,
    proportion,
    random_draws,
    sobol,
)
