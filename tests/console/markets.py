"""A small market that has something for every chart, and the console without a browser."""

import copy
import csv
import html
import io
import json
import re
from functools import cached_property

from hourahead.app.api import examples
from tests.service.rig import at

STORE = {"id": "battery", "kind": "storage", "bus": "south", "owner": "southco"}
STORE |= {"charge_mw": 5, "discharge_mw": 5, "max_mwh": 20}


def town(**settings):
    """The example with fuels and a store, as a market's definition, offers, forecast and telemetry."""
    market = copy.deepcopy(examples.MARKET) | settings
    for resource in market["system"]["resources"][:3]:
        resource["fuel"] = resource["id"]
    market["system"]["resources"].append(STORE)
    offers = [*examples.OFFERS["offers"], {"resource": "battery", "stored_value": 40}]
    telemetry = {"at": at(), "state": {"battery": {"mwh": 10}}, "mw": {"wind": 40, "city": 152}}
    return [market, {"offers": offers}, examples.FORECAST, telemetry]


def healthy_town(**settings):
    """With every unit's state, and a forecast that lasts."""
    market, offers, forecast, telemetry = town(**settings)
    telemetry["state"] |= examples.TELEMETRY["state"]
    return [market, offers, forecast | {"periods": forecast["periods"] * 3}, telemetry]


def open_town(rig, documents=None, **settings):
    market, *inputs = documents or town(**settings)
    rig.operator.put(market)
    for path, body in zip(("offers", "forecasts", "telemetry"), inputs, strict=True):
        rig.operator.post(path, body)


def renamed(documents, names):
    text = json.dumps(documents)
    for old, new in names.items():
        text = text.replace(json.dumps(old), json.dumps(new))
    return json.loads(text)


class Session:
    """One key's requests to the console's pages of the market `m`."""

    def __init__(self, rig, api):
        self.http, self.headers = rig.http, {"Cookie": f"hourahead_key={api.key}"}

    def get(self, page, status=200, **query):
        response = self.http.get(f"/console/markets/m/{page}", params=query, headers=self.headers)
        assert response.status_code == status, response.text
        return response

    def text(self, page, status=200, **query):
        return words(self.get(page, status, **query))

    def table(self, page, panel, **query):
        saved = self.get(page, csv=panel, **query).content.decode("utf-8-sig")
        return list(csv.DictReader(io.StringIO(saved)))

    @cached_property
    def token(self):
        page = self.http.get("/console/markets", headers=self.headers).text
        return re.search(r'name="token" value="(\w+)"', page)[1]

    def post(self, page, data, headers=(), **options):
        form, headers = {"token": self.token} | data, self.headers | dict(headers)
        return self.http.post(f"/console/markets/m/{page}", data=form, headers=headers, **options)


def words(response):
    return " ".join(html.unescape(re.sub(r"(?s)<script.*?</script>|<[^>]*>", " ", response.text)).split())
