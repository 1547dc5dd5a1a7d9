"""Every preconditioner that can run, by side, by reuse and by handover, in a given host.

The suite runs a seeded sample. AA_THETA_ALL_COMBINATIONS=1 runs the whole.
"""

import itertools
import os
import random
import re

from petsc4py import PETSc

from snes_aa_theta._petsc.ffi.errors import root_cause

from ..helpers import COMPLEX, SINGLE, clean_up

SMALL = 1e-3 if SINGLE else 1e-5  # the default rtol is 1e-5 in single precision
ANYWHERE = [
    *["newtonls", "newtontr", "newtontrdc", "ksponly", "ksptransposeonly", "newtonaa"],
    *["vinewtonrsls", "vinewtonssls"] * (not COMPLEX),
    *["nrichardson", "ngmres", "anderson", "qn", "ncg", "ms", "ngs", "aa_theta"],
    "ngmres npc_npc_snes_type=newtonls",
    "composite npc_snes_composite_sneses=newtonls,nrichardson",
    "composite npc_snes_composite_sneses=qn,ksponly npc_snes_composite_type=multiplicative",
]
ON_A_HIERARCHY = ["fas", "fas npc_fas_levels_snes_type=newtonls"]
ON_SUBDOMAINS = ["nasm", "aspin"]
KEEP_A_MATRIX = r"newtonls|ksponly|python .*Picard"


def combinations(kinds, sample, seed):
    every = list(itertools.product(kinds, ["right", "left"], [False, True], [0, 0.1]))
    if os.environ.get("AA_THETA_ALL_COMBINATIONS"):
        return every
    return random.Random(seed).sample(every, sample)


def outcome(solve, options):
    """Return a word for how a solve ends. ``solve`` returns the reason and its own norm of F."""
    try:
        reason, error = solve(f"snes_max_it=150 {options}")
    except (ValueError, PETSc.Error) as raised:
        return f"raised {root_cause(raised)}"
    finally:
        clean_up()
    if reason < 0:
        return f"diverged {reason}"
    return "converged" if error < SMALL else f"false, at {error:.1e}"


def faults(solve, kinds, sample, seed):
    """Return the combinations that break the contract, with what happened."""
    found = []
    for kind, side, reuse, handover in combinations(kinds, sample, seed):
        shared = f"npc_snes_type={kind} snes_npc_side={side}"
        options = f"{shared} aa_reuse={reuse} aa_handover={handover}"
        ours = outcome(solve, f"snes_type=aa_theta {options}")
        if ours.startswith("diverged"):
            peers = (f"snes_type={peer} {shared}" for peer in ("anderson", "newtonls"))
            right = all(outcome(solve, peer) != "converged" for peer in peers)
        elif reuse and not handover and not re.match(KEEP_A_MATRIX, kind):
            right = ours == "converged" or "snes_aa_theta_reuse needs a matrix" in ours
        else:
            right = ours == "converged"
        if not right:
            found.append(f"{options}: {ours}")
    return found
