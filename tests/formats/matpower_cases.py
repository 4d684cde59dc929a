"""Small MATPOWER files, written for the tests."""

from hourahead.solver.formats import load_case

BUS = "1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;\n2 1 100 20 0 0 1 1 0 230 1 1.1 0.9;"
GEN = "1 0 0 50 -50 1 100 1 200 0;"
BRANCH = "1 2 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;"
COST = "2 0 0 2 20 0;"


def script(bus=BUS, gen=GEN, branch=BRANCH, gencost=COST, after=""):
    """With the defaults, the buses are on lines 5 and 6, the unit on 9, the branch on 12, the cost on 15."""
    matrices = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    body = "".join(f"mpc.{name} = [\n{rows}\n];\n" for name, rows in matrices.items() if rows is not None)
    return f"function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}{after}"


def read(folder, content=None, **parts):
    content = script(**parts) if content is None else content
    path = folder / "small.m"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case(path)


def hourly_cost(offer, mw):
    """What an offer asks for this output, by the case format's own rule."""
    cost, left = offer.no_load + offer.quadratic * mw**2, mw
    for block in offer.energy:
        cost += block.price * min(left, block.mw)
        left -= min(left, block.mw)
    return cost
