"""The worker processes, and the supervisors that hand them jobs and watch over them."""
