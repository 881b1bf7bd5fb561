"""Monte Carlo: one driver moves blocks of paths through small vectorised stages."""
