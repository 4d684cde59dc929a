"""Reference cases with what the AC network needs: resistances, reactive demand and limits."""

import json

from hourahead import Case
from tests.support import REFERENCE


def with_ac_data(name, periods=None):
    data = json.loads((REFERENCE / f"{name}.case.json").read_text())
    network = data["system"]["network"]
    for bus in network["buses"]:
        bus |= {"min_voltage_pu": 0.92, "max_voltage_pu": 1.06}
    for branch in network["branches"]:
        branch |= {"r_pu": abs(branch["x_pu"]) / 8, "b_pu": 0.02}
    first = data["forecast"]["periods"][0]["scenarios"][0]["mw"]
    for resource in data["system"]["resources"]:
        if resource["kind"] == "load":
            resource["mw"] = resource.get("mw") or first.get(resource["id"], 0.0)
            resource["mvar"] = 0.15 * resource["mw"]
        else:
            size = resource.get("max_mw", resource.get("discharge_mw"))
            resource |= {"min_mvar": -0.5 * size, "max_mvar": 0.7 * size}
    data["forecast"]["periods"] = data["forecast"]["periods"][:periods]
    return Case.parse(data)
