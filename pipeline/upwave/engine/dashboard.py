"""Builds a local scheduler's dashboard on the first visit, since Bokeh is slow to import."""

from typing import Any


class _FirstVisit:
    """Stands among the scheduler's web applications until a request passes all the others by."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def find_handler(self, request: Any, **options: Any) -> Any:
        from distributed.dashboard.scheduler import connect

        scheduler, routes = self._scheduler, self._scheduler.http_application
        routes.applications = [other for other in routes.applications if other is not self]
        connect(routes, scheduler.http_server, scheduler, prefix="/")
        return routes.find_handler(request, **options)


def serve_on_demand(scheduler: Any) -> None:
    """For a scheduler of this process that was started without its dashboard."""
    scheduler.http_application.add_application(_FirstVisit(scheduler))
