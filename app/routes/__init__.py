"""The table of routers."""

from app.routes import arrays, datasets, draws, home, jobs, page_helpers, plots, session, status

ROUTERS = [
    jobs.router,
    draws.router,
    plots.router,
    datasets.router,
    arrays.router,
    status.router,
    session.router,
    home.router,
    page_helpers.router,
]
