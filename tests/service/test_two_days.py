"""Forty-eight hours on the clock, with all that can go wrong, audited from the published rows alone."""

import math
import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import groupby, pairwise

import pytest

from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.history import history_at, history_between
from hourahead.solver.market_rules.handover import projected_state
from tests.service.rig import iso

pytestmark = pytest.mark.slow

BEGIN = datetime(2026, 10, 31, 5, tzinfo=UTC)  # 01:00 in New York, the day before the clocks go back
HOURS, HORIZON, STEP_H, SLACK = 48, 6, 1 / 12, 1e-3


def hour(hours):
    return BEGIN + timedelta(minutes=round(60 * hours))


def unit(bus, least, most, ramp, up, down, **more):
    limits = {"min_mw": least, "max_mw": most, "ramp_up_mw_per_h": ramp, "ramp_down_mw_per_h": ramp}
    return {"kind": "generator", "bus": bus, **limits, "min_up_h": up, "min_down_h": down, **more}


UNITS = {
    "coal": unit("north", 50, 200, 90, 6, 4, notice_h=2),
    "cycle": unit("south", 40, 130, 150, 3, 3, start_minutes=25),
    "peaker": unit("south", 10, 220, 900, 1, 1, start_minutes=10),
}
STORE = {"charge_mw": 30, "discharge_mw": 30, "min_mwh": 10, "max_mwh": 90, "charge_efficiency": 0.9}
RESOURCES = UNITS | {
    "wind": {"kind": "generator", "bus": "north", "max_mw": 80},
    "store": {"kind": "storage", "bus": "south", **STORE},
    "city": {"kind": "load", "bus": "south"},
    "pumps": {"kind": "load", "bus": "north", "mw": 150},
}
LINE = {"from_bus": "north", "to_bus": "south", "x_pu": 0.1, "rating_mw": 130}
SYSTEM = {
    "network": {"buses": [{"id": "north"}, {"id": "south"}], "branches": [{"id": n, **LINE} for n in "ab"]},
    "resources": [{"id": name, "owner": f"{name} co", **fields} for name, fields in RESOURCES.items()],
    "contingencies": [{"id": "lose-coal", "probability": 0.0005, "resources": ["coal"]}],
}
RESERVES = {"reserve_up": {"price": 2}, "reserve_down": {"price": 1}}
OFFERS = [
    {"resource": "coal", "energy": [{"mw": 200, "price": 18}], "no_load": 200, "startup": 900, **RESERVES},
    {"resource": "cycle", "energy": [{"mw": 130, "price": 32}], "no_load": 300, "startup": 400, **RESERVES},
    {"resource": "peaker", "energy": [{"mw": 220, "price": 80}], "no_load": 40, "startup": 30, **RESERVES},
    {"resource": "wind", "energy": [{"mw": 80, "price": 0}]},
    {"resource": "store", "stored_value": 28},
    # They take what a slow unit cannot shed in five minutes, so that no interval has to be relaxed.
    {"resource": "pumps", "energy": [{"mw": 150, "price": 5}]},
]
STATE = {
    "coal": {"mw": 90, "hours": 20},
    "cycle": {"on": False, "hours": 5},
    "peaker": {"mw": 10, "hours": 2},
    "store": {"mwh": 50},
}
TRIP = {"id": "trip", "resources": ["coal"], "start": iso(hour(13.7)), "end": iso(hour(16))}
STORM = {"id": "storm", "branches": ["a"], "start": iso(hour(33)), "end": iso(hour(37.5))}
FAILED_HOUR = 20


def demand(hours):
    return 220 - 100 * math.cos((hours - 2) * math.pi / 12)


def forecast(first, wind, chance):
    def scenarios(t):
        city = demand(t + 0.5) + chance.gauss(0, 5)
        winds = {"low": max(wind - 15, 0), "high": min(wind + 15, 80)}
        return [
            {"id": name, "probability": 0.5, "mw": {"city": city, "wind": mw}} for name, mw in winds.items()
        ]

    return {
        "start": iso(hour(first)),
        "periods": [{"scenarios": scenarios(first + t)} for t in range(HORIZON + 2)],
    }


def run(rig):
    api, chance, wind = rig.operator, random.Random(48), 40.0
    rig.now = hour(-1)
    api.put({"system": SYSTEM, "timezone": "America/New_York", "horizon_periods": HORIZON})
    api.offer(*OFFERS)
    api.post("telemetry", {"at": iso(BEGIN), "state": STATE})
    api.post("forecasts", forecast(0, wind, chance))
    rig.tick(iso(hour(-0.5)))
    for step in range(HOURS * 12):
        now, wind = hour(step / 12), min(max(wind + chance.gauss(0, 2.5), 0), 80)
        rig.now = now
        measured = {"city": demand(step / 12) + chance.gauss(0, 2), "wind": wind}
        api.post("telemetry", {"at": iso(now), "mw": measured})
        if step % 36 == 5:
            api.post("forecasts", forecast(step // 12 + 1, wind, chance))
        if now == hour(30):
            api.post("outages", STORM)
        rig.tick(iso(now), working=False)
        if now == hour(FAILED_HOUR - 0.5):
            api.post(f"/v1/jobs/{api.rows('jobs', start=iso(hour(FAILED_HOUR)))[0]['id']}/cancel", status=200)
        rig.work()
        if hour(6) <= now < hour(10):
            metered = {row["resource"]: {"mw": row["mw"]} for row in api.rows("dispatch", start=iso(now))}
            api.post("telemetry", {"at": iso(now + timedelta(minutes=1)), "state": metered})
        if now <= hour(13.7) < hour((step + 1) / 12):
            rig.now = hour(13.7)
            api.post("outages", TRIP)
            rig.work()
    rig.now = hour(HOURS)


def is_out(outage, row):
    return outage["start"] < row["interval_end"] and row["interval_start"] < outage["end"]


def audit_intervals(dispatch, prices):
    intervals = [list(rows) for _, rows in groupby(dispatch, lambda row: row["interval_start"])]
    assert [rows[0]["interval_start"] for rows in intervals] == [iso(hour(n / 12)) for n in range(HOURS * 12)]
    assert len(prices) == 2 * len(intervals)
    for rows in intervals:
        assert abs(sum(row["mw"] for row in rows)) < SLACK, rows
        flow = sum(row["mw"] for row in rows if row["location"] == "north")
        assert flow <= LINE["rating_mw"] * (1 if is_out(STORM, rows[0]) else 2) + SLACK, rows
    assert {rows[0]["interval_start"] for rows in intervals if rows[0]["version"] > 1} == {
        iso(hour(13 + 8 / 12))
    }


def audit_ramps(name, rows):
    limits = UNITS[name]
    reach = limits["ramp_up_mw_per_h"] * STEP_H + SLACK
    for before, row in pairwise(rows):
        if name in TRIP["resources"] and is_out(TRIP, row):
            assert (row["on"], row["mw"]) == (False, 0)
        elif before["on"] and row["on"]:
            assert abs(row["mw"] - before["mw"]) <= reach, (before, row)
            assert limits["min_mw"] - SLACK <= row["mw"] <= limits["max_mw"] + SLACK, row
        else:
            assert row["on"] or row["mw"] == 0
            assert max(before["mw"], row["mw"]) <= max(limits["min_mw"] + SLACK, reach), (before, row)


def audit_minimum_times(name, rows):
    """Returns how many starts and stops there were."""
    runs = [list(same) for _, same in groupby(rows, lambda row: row["on"])]
    for same, following in pairwise(runs[1:]):
        if name in TRIP["resources"] and is_out(TRIP, following[0]):
            continue  # an outage cuts a run short
        least_h = UNITS[name]["min_up_h" if same[0]["on"] else "min_down_h"]
        assert len(same) * STEP_H >= least_h - SLACK, same[0]
    return len(runs) - 1


def audit_start_times(name, rows, orders, contracts):
    """A start has an order that left the unit its time, or a contract. Every order is followed."""
    limits, read = UNITS[name], datetime.fromisoformat
    needed = timedelta(minutes=limits.get("start_minutes", 30 + 60 * limits.get("notice_h", 0)))
    ordered = {read(own["start"]): read(own["issued_at"]) for own in orders if own["resource"] == name}
    contracted = {read(own["interval_start"]) for own in contracts if own["resource"] == name and own["on"]}
    assert all(start - issued >= needed for start, issued in ordered.items()), ordered
    started, stopped = set(), BEGIN - timedelta(hours=STATE[name]["hours"])
    for before, row in pairwise(rows):
        now = read(row["interval_start"])
        if row["on"] and not before["on"]:
            started.add(now)
            assert now - stopped >= needed, row
            assert now in ordered or (now.replace(minute=0) in contracted and now.minute <= 30), row
        elif before["on"] and not row["on"]:
            stopped = now
            assert now.replace(minute=0) not in contracted or is_out(TRIP, row), row
    assert {start for start in ordered if start < hour(HOURS)} <= started
    return started


def audit_store(rows):
    mwh = STATE["store"]["mwh"]
    for row in rows:
        mwh -= STEP_H * row["mw"] * (STORE["charge_efficiency"] if row["mw"] < 0 else 1)
        assert STORE["min_mwh"] - 0.01 <= mwh <= STORE["max_mwh"] + 0.01, row
        assert row["mwh"] == pytest.approx(mwh, abs=0.01)
        assert abs(row["mw"]) <= 30 + SLACK
    assert max(row["mwh"] for row in rows) - min(row["mwh"] for row in rows) > 40


def audit_money(lines, contracts, prices):
    days, hours = defaultdict(Decimal), defaultdict(set)
    lmp = {(row["interval_start"], row["location"]): row["lmp"] for row in prices}
    owed = {
        (r["interval_start"], r["resource"]): r["expected_mw"] * lmp[r["interval_start"], r["location"]]
        for r in contracts
    }
    for line in lines:
        days[line["day"]] += Decimal(line["amount"])
        if line["kind"] == "hour_ahead_energy":
            hours[line["day"]].add(line["interval_start"])
            assert float(line["amount"]) == pytest.approx(
                owed[line["interval_start"], line["resource"]], abs=0.006
            )
        assert line["provisional"] == (line["day"] == "2026-11-02")
    assert set(days.values()) == {0}
    metered = {x["interval_start"] for x in lines if x["kind"] == "real_time_energy" and not x["estimated"]}
    assert metered == {iso(hour(n)) for n in range(6, 10)}
    assert {day: len(starts) for day, starts in hours.items()} == {
        "2026-10-31": 23,
        "2026-11-01": 25,
        "2026-11-02": 1,
    }


def audit_memory(rig):
    """The few hours that the service reads back give the same state as all that ever happened."""
    with rig.service.database.read() as session:
        market = read_market(session, "m")
        whole = history_between(market, hour(0), hour(HOURS))
        for start in map(hour, range(1, HOURS + 6)):
            for foresees in (False, True):
                recent = projected_state(market.rules, history_at(market, start), start, foresees)
                for name, state in projected_state(market.rules, whole, start, foresees).items():
                    assert recent[name].to_data() == pytest.approx(state.to_data(), abs=1e-6), (start, name)


@pytest.mark.timeout(900)
def test_two_days_pass_an_audit_of_the_published_rows(rig):
    run(rig)
    contracts, dispatch, lines = (
        rig.operator.rows(p, limit=10_000) for p in ("contracts", "dispatch", "settlements")
    )
    assert sorted({row["interval_start"] for row in contracts}) == [iso(hour(n)) for n in range(HOURS + 1)]
    assert {row["interval_start"] for row in contracts if row["fallback"]} == {iso(hour(FAILED_HOUR))}
    assert rig.operator.rows("missed") == []
    audit_intervals(dispatch, rig.operator.rows("prices", stage="real_time"))
    assert not any(row["fallback"] for row in dispatch)
    orders, starts = rig.operator.rows("orders"), set()
    for name in UNITS:
        own = [row for row in dispatch if row["resource"] == name]
        audit_ramps(name, own)
        assert audit_minimum_times(name, own) >= 2
        starts |= audit_start_times(name, own, orders, contracts)
    assert orders and any(start.minute for start in starts)
    audit_store([row for row in dispatch if row["resource"] == "store"])
    audit_money(lines, contracts, rig.operator.rows("prices"))
    audit_memory(rig)
