"""The API, put together."""

from importlib.metadata import version

from fastapi import FastAPI

from hourahead.app.api import administration, inputs, invoices, jobs, keys, markets, outputs, scenarios, why
from hourahead.app.api.middleware import BodyLimit, RelativeRedirects, RequestLog
from hourahead.app.api.openapi import describe
from hourahead.app.api.problems import documented, handle_errors
from hourahead.app.api.turns import Turns
from hourahead.app.console.application import add_console
from hourahead.app.limits import Throttle
from hourahead.app.service import Service

_DESCRIPTION = """Clears an electricity market every hour, and dispatches it every five minutes.

Send a key from `hourahead keys create` as a bearer token. The examples make a small market:
put it, post its offers, forecast and telemetry, ask for a clearing, and read its contracts and prices."""


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="hourahead",
        version=version("hourahead"),
        description=_DESCRIPTION,
        redoc_url=None,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.state.throttle = Throttle(service.limits.requests_per_s)
    app.add_middleware(BodyLimit, megabytes=service.limits.max_body_mb)
    app.add_middleware(Turns)
    app.add_middleware(RelativeRedirects)
    app.add_middleware(RequestLog)
    for module in (markets, inputs, scenarios, jobs, outputs, invoices, why, administration, keys):
        app.include_router(module.routes, prefix="/v1", responses=documented(401, 403, 404, 422, 429, 503))
    app.include_router(administration.root_routes)
    add_console(app)
    handle_errors(app)
    describe(app)
    return app
