"""Summaries of chains, and the evidence for or against their convergence."""
