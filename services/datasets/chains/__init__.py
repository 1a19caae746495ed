"""Samplers' output files. What a file says about its draws is kept in columns with these names."""

LOG_DENSITY = "lp__"
DIVERGENT = "divergent__"
WARM_UP = "warmup__"
BURN_IN_DRAWS = "burn_in_draws"
ARVIZ_STATISTICS = {"lp": LOG_DENSITY, "logp": LOG_DENSITY, "diverging": DIVERGENT, "divergent": DIVERGENT}
