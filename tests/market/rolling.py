"""A market run by hand on the real solver: clear, publish, and dispatch."""

from dataclasses import dataclass, field, replace

from hourahead.solver.market_rules.cases import clearing_case, warm_started
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.publishing import dispatch_of, entry_of
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Options
from hourahead.solver.solving import solve
from tests.market.builders import at, reading

EXACT = Options(gap=1e-7, states=True)


@dataclass
class Rolling:
    market: Market
    offers: list
    forecasts: list
    history: History = field(default_factory=History)
    plans: list = field(default_factory=list)

    def learn(self, **records):
        longer = {name: [*getattr(self.history, name), record] for name, record in records.items()}
        self.history = replace(self.history, **longer)
        return self

    def begin(self, **state):
        return self.learn(telemetry=reading(**state))

    def clear(self, *hours):
        for hour in hours:
            case, _ = clearing_case(self.market, at(hour), self.offers, self.forecasts, self.history)
            case = warm_started(case, self.plans[-1][1] if self.plans else None)
            self.plans.append((case, solve(case, EXACT)))
            self.publish(hour)
        return self

    def publish(self, hour):
        self.learn(entries=entry_of(self.market, *self.plans[-1], at(hour), self.history))

    def dispatch(self, minutes, **mw):
        """The result of the interval, with this demand and availability measured."""
        self.learn(telemetry=reading(0, minutes, mw))
        case, _ = dispatch_case(self.market, at(0, minutes), self.offers, self.forecasts, self.history)
        result = solve(case, EXACT)
        self.learn(dispatches=dispatch_of(case, result))
        return result

    def contracted(self, name, part="expected_mw"):
        return [getattr(entry.resources[name], part) for entry in self.history.entries]

    def dispatched(self, name):
        return [dispatch.mw[name] for dispatch in self.history.dispatches]
