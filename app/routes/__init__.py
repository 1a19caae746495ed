"""The table of routers."""

from app.routes import arrays, datasets, jobs, session, status

ROUTERS = [
    jobs.router,
    datasets.router,
    arrays.router,
    status.router,
    session.router,
]
