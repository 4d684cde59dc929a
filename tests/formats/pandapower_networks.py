"""Writes pandapower's own networks into the working folder, with what pandapower finds for them.

It is a script for a process of its own, since pandapower needs an older pandas than the other tests use.
"""

import json
from pathlib import Path

import pandapower
import pandapower.networks

ENDS = {
    "line-{}": ("line", "p_from_mw"),
    "trafo-{}": ("trafo", "p_hv_mw"),
    "impedance-{}": ("impedance", "p_from_mw"),
    "trafo3w-{}-hv": ("trafo3w", "p_hv_mw"),
}


def meshed_star(at_star_point):
    """A three-winding transformer off its neutral tap, in a loop, and a switch with ohms in another."""
    net = pandapower.create_empty_network()
    high, middle, low, spur = (pandapower.create_bus(net, kv) for kv in (110, 20, 10, 20))
    pandapower.create_ext_grid(net, high)
    kind = "63/25/38 MVA 110/20/10 kV"
    pandapower.create_transformer3w(net, high, middle, low, kind, tap_pos=5, tap_at_star_point=at_star_point)
    net.trafo3w["tap_step_degree"] = 0.0  # without it, pandapower loses a tap at the star point
    pandapower.create_transformer_from_parameters(net, high, middle, 40, 110, 20.5, 0.3, 14, 0, 0)
    pandapower.create_line(net, middle, spur, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pandapower.create_switch(net, middle, spur, "b", z_ohm=0.5)
    pandapower.create_load(net, spur, 20)
    pandapower.create_motor(net, low, 8, 0.9, efficiency_percent=95, loading_percent=80)
    pandapower.create_ward(net, low, 1, 0, 2, 0)
    return net


def main():
    shipped = ("case118", "case89pegase", "example_multivoltage", "create_cigre_network_mv", "mv_oberrhein")
    nets = {name: getattr(pandapower.networks, name)() for name in shipped}
    nets |= {f"star-{at}": meshed_star(at) for at in (False, True)}
    found = {}
    for name, net in nets.items():
        pandapower.to_json(net, f"{name}.json")
        pandapower.rundcpp(net, trafo_model="pi", numba=False)
        mw = {f"{k}-{n}": p for k in ("gen", "sgen", "ext_grid") for n, p in net[f"res_{k}"].p_mw.items()}
        flows = {
            label.format(n): p
            for label, (table, column) in ENDS.items()
            for n, p in net[f"res_{table}"][column].fillna(0).items()
        }
        found[name] = mw, flows
    pandapower.to_json(net := pandapower.networks.case30(), "case30.json")
    pandapower.rundcopp(net, numba=False)
    Path("found.json").write_text(json.dumps({"flows": found, "cost": net.res_cost}))


if __name__ == "__main__":
    main()
