"""Other people's JAGS programs, as they wrote them, beside JAGS."""
