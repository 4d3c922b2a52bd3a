"""The API's OpenAPI document. Its schemas come from the models that are served."""

import re
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from coordinator_broker.page.documents import Closing, Day, Homes, Month, Months, Status
from coordinator_broker.page.views import HEALTHS, PAGE_ROWS

_PARAMETERS: dict[str, dict[str, Any]] = {
    "month": {"type": "string", "pattern": "^[0-9]{4}-[0-9]{2}$"},
    "home": {"type": "string"},
    "kind": {"type": "string", "enum": ["html", "csv"]},
    "q": {"type": "string", "description": "A part of a home's id or name."},
    "health": {"type": "string", "enum": list(HEALTHS)},
    "page": {"type": "integer", "minimum": 1},
}
_OPERATIONS: list[tuple[str, str, str, type[BaseModel] | None]] = [
    ("get", "/status", "Zone and price now.", Status),
    ("get", "/day", "Today's rounds, shared energy and saving.", Day),
    ("get", "/homes", f"Each home's health, {PAGE_ROWS} to a page. A member gets only their own.", Homes),
    ("get", "/months", "The months that have readings, the latest first.", Months),
    ("get", "/months/{month}", "A month's totals and statements.", Month),
    ("post", "/months/{month}/close", "Make a month final: organiser only. 409 for gaps not accepted.", Month),
    ("get", "/months/{month}/summary.{kind}", "All statements in one table: organiser only.", None),
    ("get", "/months/{month}/statements/{home}.{kind}", "A home's statement.", None),
]


def _json(name: str) -> dict[str, Any]:
    return {"application/json": {"schema": {"$ref": f"#/components/schemas/{name}"}}}


def openapi() -> dict[str, Any]:
    _, schemas = models_json_schema(
        [(model, "serialization") for model in (Status, Day, Homes, Months, Month, Closing)],
        ref_template="#/components/schemas/{model}",
    )
    files = {kind: {"schema": {"type": "string"}} for kind in ("text/html", "text/csv")}
    paths = {}
    for method, path, summary, model in _OPERATIONS:
        places = dict.fromkeys(re.findall(r"{(\w+)}", path), "path")
        places |= dict.fromkeys(("q", "health", "page") if model is Homes else (), "query")
        operation: dict[str, Any] = {
            "summary": summary,
            "parameters": [
                {"name": name, "in": place, "required": place == "path", "schema": _PARAMETERS[name]}
                for name, place in places.items()
            ],
            "responses": {
                "200": {"description": "Done.", "content": _json(model.__name__) if model else files},
                "default": {"description": "Refused or failed.", "content": _json("Error")},
            },
        }
        if method == "post":
            operation["requestBody"] = {"required": True, "content": _json("Closing")}
        paths[f"/api/v1{path}"] = {method: operation}
    error = {"type": "object", "properties": {"error": {"type": "string"}}, "required": ["error"]}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Commonwatt community", "version": "1"},
        "security": [{"password": []}],
        "paths": paths,
        "components": {
            "schemas": {**schemas["$defs"], "Error": error},
            "securitySchemes": {"password": {"type": "http", "scheme": "basic"}},
        },
    }
