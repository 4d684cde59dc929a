"""The OpenAPI document. Routes read their own bodies, for better errors, so their schemas are added here."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, Field, create_model
from pydantic.json_schema import models_json_schema

from hourahead.app.api.problems import ProblemDocument, documented
from hourahead.app.market.inputs.invoices import InvoiceOrder
from hourahead.app.market.inputs.job_requests import Order
from hourahead.app.market.inputs.keys import KeyOrder
from hourahead.app.market.inputs.offers import Offers, OfferWithdrawal
from hourahead.app.market.inputs.orders import OperatorOrder, OrderWithdrawal
from hourahead.app.market.inputs.withdrawals import Withdrawal
from hourahead.app.market.stored.definition import MarketDefinition, MarketSettings
from hourahead.solver.market_rules.meters import MeterReading
from hourahead.solver.market_rules.records import Telemetry
from hourahead.solver.scenarios.request import ScenarioRequest
from hourahead.solver.schema import Case, Forecast, Outage

_REFERENCE = "#/components/schemas/{model}"
_SETTINGS: dict[str, Any] = {
    name: (field.rebuild_annotation() | None, Field(None, description=field.description))
    for name, field in MarketSettings.model_fields.items()
}
MarketPatch = create_model(
    "MarketPatch",
    __doc__="Objects merge, and a list replaces the old one. Null resets a field that cannot be null.",
    system=(dict[str, Any], Field(default_factory=dict, description="The parts of the system that change.")),
    **_SETTINGS,
)
_UNSEEN: tuple[type[BaseModel], ...] = (
    MarketDefinition,
    MarketPatch,
    Offers,
    OfferWithdrawal,
    OrderWithdrawal,
    Withdrawal,
    KeyOrder,
    Forecast,
    ScenarioRequest,
    Telemetry,
    Outage,
    Order,
    OperatorOrder,
    MeterReading,
    InvoiceOrder,
    Case,
    ProblemDocument,
)


def body(document: type[BaseModel], example: object) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    content = {"schema": {"$ref": _REFERENCE.format(model=document.__name__)}, "example": example}
    refusals = {str(status): response for status, response in documented(400, 413, 415).items()}
    return {
        "requestBody": {"required": True, "content": {"application/json": content}},
        "responses": refusals,
    }


def describe(app: FastAPI) -> None:
    generate = app.openapi

    def with_bodies() -> dict[str, Any]:
        if app.openapi_schema is None:
            _, schemas = models_json_schema([(m, "validation") for m in _UNSEEN], ref_template=_REFERENCE)
            components = generate()["components"]
            components["schemas"] = dict(sorted((schemas["$defs"] | components["schemas"]).items()))
        return generate()

    app.openapi = with_bodies  # type: ignore[method-assign]
