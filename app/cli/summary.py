"""A solve's result, for a terminal."""

from collections.abc import Iterable, Mapping, Sequence

from rich.console import Console
from rich.table import Table

from hourahead.solver.results.demand import declined_mw, named_costs
from hourahead.solver.schema import Case, PeriodResult, Result

_SHOWN = 12


def print_summary(case: Case, result: Result) -> None:
    # Ids are the user's text, and never markup.
    console = Console(markup=False, highlight=False, emoji=False)
    proof = "no bound is proven"
    if result.gap is not None:
        proof = f"bound {result.lower_bound:,.2f} $, gap {result.gap:.3%}"
    seconds = result.timings.get("total", 0.0)
    console.print(
        f"{result.status}: cost {result.expected_cost:,.2f} $, {proof}, {seconds:.1f} s", soft_wrap=True
    )
    parts = [f"{name} {cost:,.2f}" for name, cost in named_costs(case, result.costs) if abs(cost) >= 0.005]
    console.print("Costs in $, with contingencies: " + ("; ".join(parts) or "none"))
    kinds = {resource.id: resource.kind for resource in case.system.resources}
    tables = [_periods(case, result.periods, kinds), _contracts(result.periods[0], kinds)]
    if any(period.network != "dc" for period in result.periods):
        tables.insert(1, _networks(result.periods))
    for table in tables:
        console.print("", table)
    for violation in result.violations[:_SHOWN]:
        state = ", ".join(filter(None, (violation.scenario, violation.contingency)))
        when = f"{violation.start:%Y-%m-%d %H:%M}" + (f" ({state})" if state else "")
        console.print(
            f"violation: {violation.kind} at {violation.location}, {when}, by {violation.amount:,.3f}"
        )
    if len(result.violations) > _SHOWN:
        console.print(f"... and {len(result.violations) - _SHOWN} more violations")
    if any(violation.kind == "unserved_demand" for violation in result.violations):
        console.print("note: the table's served MW include the unserved_demand violations")
    for own in result.unsolved[:_SHOWN]:
        state = ", ".join(filter(None, (own.scenario, own.contingency)))
        how = "has no power flow" if own.mismatch_mw is None else f"is off by {own.mismatch_mw:,.2f} MW"
        console.print(f"unsolved: {own.start:%Y-%m-%d %H:%M} ({state}) {how}")
    for warning in result.warnings:
        console.print(f"warning: {warning}", soft_wrap=True)


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(title=title, title_justify="left", box=None, pad_edge=False)
    for n, header in enumerate(headers):
        is_time = header.endswith("(UTC)")
        table.add_column(header, justify="right" if n else "left", overflow="fold", no_wrap=is_time)
    for row in rows:
        table.add_row(*row)
    return table


def _declined(case: Case, period: PeriodResult) -> float:
    return sum(
        declined_mw(case, name, period.start, own.expected_unserved_mw, own.expected_declined_mw)
        for name, own in period.resources.items()
        if own.expected_unserved_mw
    )


def _periods(case: Case, periods: Sequence[PeriodResult], kinds: Mapping[str, str]) -> Table:
    rows, declined = [], [_declined(case, period) for period in periods]
    shows_declined = max(declined) >= 0.05
    for period, by_choice in zip(periods, declined, strict=True):
        loads = [own for name, own in period.resources.items() if kinds[name] == "load"]
        on = sum(own.on for name, own in period.resources.items() if kinds[name] == "generator")
        given_up = sum(own.expected_unserved_mw or 0.0 for own in loads)
        mw = (-sum(own.expected_mw for own in loads), given_up - by_choice, *[by_choice] * shows_declined)
        lmp = [price.lmp for price in period.buses.values()]
        prices = [f"{pick(lmp):z,.2f}" if lmp else "-" for pick in (min, max)]
        rows.append([f"{period.start:%Y-%m-%d %H:%M}", str(on), *(f"{value:z,.1f}" for value in mw), *prices])
    demand = ("served MW", "unserved MW", *["declined"] * shows_declined)
    headers = ("start (UTC)", "units on", *demand, "min LMP", "max LMP")
    return _table("Periods: means over the base states, and prices in $/MWh", headers, rows)


def _networks(periods: Sequence[PeriodResult]) -> Table:
    rows = []
    for period in periods:
        # A dead bus has no voltage.
        live = [(pu, bus) for bus, pu in period.voltage_pu.items() if pu > 0]
        voltages = ["{:.3f} at {}".format(*pick(live)) if live else "-" for pick in (min, max)]
        network = "AC" if period.network == "ac" else "DC with losses"
        rows.append([f"{period.start:%Y-%m-%d %H:%M}", network, f"{period.losses_mw:z,.2f}", *voltages])
    headers = ("start (UTC)", "network", "losses MW", "min voltage", "max voltage")
    return _table("Network: means over the base states, and voltages in p.u.", headers, rows)


def _contracts(period: PeriodResult, kinds: Mapping[str, str]) -> Table:
    sellers = [
        (name, own)
        for name, own in period.resources.items()
        if kinds[name] != "load" and (own.on or own.reserve_offline_mw)
    ]
    sellers.sort(key=lambda seller: -abs(seller[1].expected_mw))
    rows = []
    for name, own in sellers[:_SHOWN]:
        mw = (own.expected_mw, own.contract_mw - own.reserve_down_mw, own.contract_mw + own.reserve_up_mw)
        paid = own.reserve_up_price, own.reserve_down_price
        if not own.on:
            name, mw = f"{name} (offline)", (own.expected_mw, 0.0, own.reserve_offline_mw or 0.0)
            paid = own.reserve_offline_price, None
        prices = ["-" if price is None else f"{price:.2f}" for price in paid]
        rows.append([name, *(f"{value:z,.1f}" for value in mw), *prices])
    some = f" (the largest {_SHOWN} of {len(sellers)})" if len(sellers) > _SHOWN else ""
    headers = ("resource", "expected MW", "band from", "band to", "up $/MW", "down $/MW")
    return _table(f"Contracts for the first period{some}", headers, rows)
