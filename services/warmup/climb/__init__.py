"""The second stage: where the density has summits, and where it goes flat."""
