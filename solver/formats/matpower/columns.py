"""MATPOWER's names for the columns of its matrices."""

BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
GEN_OPTIONAL = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
BRANCH_OPTIONAL = "ANGMIN ANGMAX"
COST = "MODEL STARTUP SHUTDOWN NCOST"
DCLINE = "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
SWITCH = "F_BUS T_BUS PSW QSW STATE THERMAL_RATING BR_STATUS"
INTERFACE_MAP = "INTERFACE BRANCH"
INTERFACE_LIMITS = "INTERFACE MIN MAX"


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | _numbered(f"{BUS} LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _numbered(GEN)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered(GEN_OPTIONAL, 11),
    "idx_brch": _numbered(BRANCH)
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered(BRANCH_OPTIONAL, 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered(f"{COST} COST"),
}
"""What each of MATPOWER's index functions returns, in its order, which is not that of the columns."""
