"""What a DC plan misses: its states on the AC network, and its prices beside those of an AC clearing.

    python benchmarks/dc_against_ac.py CASE DC_RESULT AC_RESULT [--setpoint 1.0]

DC_RESULT needs its states. Each gets an ordinary power flow: generators make up the losses in proportion to
their output, and every source holds its bus at the setpoint while its reactive limits allow it. The grid must
have ratings and limits throughout, no DC link, and no contingency that splits it.
"""

import argparse
from collections import Counter

import numpy as np

from hourahead import read_case, read_result

FAR_MVA, FAR_PU = 0.1, 0.001
MOST_STEPS, MOST_SWITCHES = 20, 10


class Network:
    def __init__(self, network, out):
        self.index = {bus.id: n for n, bus in enumerate(network.buses)}
        self.branches = branches = [own for own in network.branches if own.in_service and own.id not in out]
        buses = np.eye(len(self.index))
        self.ends = [
            buses[[self.index[getattr(own, end)] for own in branches]] for end in ("from_bus", "to_bus")
        ]
        series = np.array([[network.base_mva / complex(own.r_pu, own.x_pu)] for own in branches])
        whole = series + 0.5j * network.base_mva * np.array([[own.b_pu] for own in branches])
        ratio = np.array([[own.tap * np.exp(1j * np.radians(own.shift_deg))] for own in branches])
        near, far = self.ends[0] / ratio, self.ends[1]
        self.currents = [(whole * near - series * far) / ratio.conj(), whole * far - series * near]
        self.admittance = np.diag([complex(bus.shunt_mw, bus.shunt_mvar) for bus in network.buses])
        self.admittance += sum(end.T @ current for end, current in zip(self.ends, self.currents, strict=True))

    def power(self, voltage):
        return voltage * (self.admittance @ voltage).conj()

    def branch_power(self, voltage):
        pairs = zip(self.ends, self.currents, strict=True)
        return np.array([end @ voltage * (current @ voltage).conj() for end, current in pairs])

    def flow(self, power, shares, is_held, setpoint):
        """Newton's method. The first bus's angle is 0, and the losses take its place as an unknown."""
        size, losses = len(power), 0.0
        magnitude, angle, used = np.full(size, setpoint), np.zeros(size), np.r_[np.ones(size, bool), ~is_held]
        for _ in range(MOST_STEPS):
            voltage = magnitude * np.exp(1j * angle)
            off = self.power(voltage) - power - losses * shares
            if np.abs(residual := np.r_[off.real, off.imag][used]).max() < 1e-4:
                return voltage
            own, others = np.diag(self.power(voltage)), voltage[:, None] * (self.admittance * voltage).conj()
            slopes = np.c_[-shares, 1j * (own - others)[:, 1:], (own + others) / magnitude]
            step = np.zeros(2 * size)
            step[used] = np.linalg.solve(np.r_[slopes.real, slopes.imag][np.ix_(used, used)], -residual)
            losses, angle, magnitude = (
                losses + step[0],
                angle + np.r_[0, step[1:size]],
                magnitude + step[size:],
            )
        return None


def voltages(network, resources, period, state, setpoint):
    """None if the state has no power flow."""
    size = len(network.index)
    power, output, limits = np.zeros(size, complex), np.zeros(size), np.zeros((2, size))
    for own in resources:
        bus, mw = network.index[own.bus], state.mw[own.id]
        power[bus] += mw * complex(1, own.mvar / own.mw if own.kind == "load" and own.mw else 0)
        if own.kind != "load" and period.resources[own.id].on:
            limits[:, bus] += own.min_mvar, own.max_mvar
            output[bus] += mw * (own.kind == "generator")
    is_held, mvar = limits[0] < limits[1], np.zeros(size)
    for _ in range(MOST_SWITCHES):
        if (voltage := network.flow(power + 1j * mvar, output / output.sum(), is_held, setpoint)) is None:
            return None
        needed = (network.power(voltage) - power).imag
        is_spent = is_held & (needed != needed.clip(*limits))
        if not is_spent.any():
            return voltage
        is_held, mvar = is_held & ~is_spent, np.where(is_spent, needed.clip(*limits), mvar)
    return None


def state_figures(system, result, setpoint):
    """A row for each state, and how many states overload each branch."""
    rows, overloaded, events = [], Counter(), {own.id: own for own in system.contingencies}
    networks = {name: Network(system.network, own.branches) for name, own in events.items()}
    networks[None] = Network(system.network, ())
    low, high = np.array([(bus.min_voltage_pu, bus.max_voltage_pu) for bus in system.network.buses]).T
    for period in result.periods:
        for state in period.states:
            network, is_base = networks[state.contingency], state.contingency is None
            left = [
                own
                for own in system.resources
                if is_base or own.id not in events[state.contingency].resources
            ]
            if (voltage := voltages(network, left, period, state, setpoint)) is None:
                rows.append((is_base, state.probability, *[np.nan] * 6))
                continue
            power, magnitude = network.branch_power(voltage), np.abs(voltage)
            ratings = np.array(
                [(not is_base and own.emergency_rating_mw) or own.rating_mw for own in network.branches]
            )
            excess = np.abs(power).max(axis=0) - ratings
            overloaded.update(network.branches[n].id for n in np.flatnonzero(excess > FAR_MVA))
            outside = np.maximum(low - magnitude, magnitude - high).max()
            figures = (power.real.sum(), excess.max(), (excess / ratings).max(), outside)
            rows.append((is_base, state.probability, *figures, magnitude.min(), magnitude.max()))
    return np.array(rows), overloaded


def print_states(rows):
    for label, own in (("base", rows[rows[:, 0] == 1]), ("contingency", rows[rows[:, 0] == 0])):
        _, chance, losses, excess, share, outside, low, high = own[~np.isnan(own[:, 2])].T
        print(f"{len(own)} {label} states, of which {len(own) - len(chance)} have no power flow")
        print(f"  losses: {np.average(losses, weights=chance):.0f} MW on average, at most {losses.max():.0f}")
        print(f"  {np.sum(excess > FAR_MVA)} overload a branch, by up to {share.max():.0%}")
        print(f"  {np.sum(outside > FAR_PU)} break a voltage limit; {low.min():.3f} to {high.max():.3f} p.u.")


def print_prices(dc, ac):
    pairs = [pair for pair in zip(dc.periods, ac.periods, strict=True) if pair[1].network == "ac"]
    if not pairs or not ac.has_prices:
        raise SystemExit("AC_RESULT has no prices on the AC network")
    before, after = (
        np.array([[price.lmp for price in period.buses.values()] for period in own])
        for own in zip(*pairs, strict=True)
    )
    parts = [price.loss for _, period in pairs for price in period.buses.values()]
    apart = np.quantile(np.abs(after - before), [0.5, 0.95, 1.0]).round(2)
    print(
        f"in {len(pairs)} AC periods the mean price is {before.mean():.2f} on DC and {after.mean():.2f} on AC"
    )
    print(f"  they differ by {apart} at the median, the 95th percentile and the most")
    print(f"  the loss part runs from {min(parts):.2f} to {max(parts):.2f}")
    print(f"  the AC plan loses {np.mean([period.losses_mw for _, period in pairs]):.0f} MW on average")
    print(f"the expected cost is {dc.expected_cost:,.0f} on DC and {ac.expected_cost:,.0f} on AC")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("case", "dc_result", "ac_result"):
        parser.add_argument(name)
    parser.add_argument("--setpoint", type=float, default=1.0, help="in p.u.")
    arguments = parser.parse_args()
    dc = read_result(arguments.dc_result)
    rows, overloaded = state_figures(read_case(arguments.case).system, dc, arguments.setpoint)
    print_states(rows)
    print(f"{len(overloaded)} branches are overloaded in some state, most often {overloaded.most_common(3)}")
    print_prices(dc, read_result(arguments.ac_result))


if __name__ == "__main__":
    main()
