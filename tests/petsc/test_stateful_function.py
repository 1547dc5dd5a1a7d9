"""Programs in the style of DOLFINx: F copies its argument to the field u, and the Jacobian reads u.

The reference is the same program with callbacks that keep no state.
"""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ..helpers import whole
from .test_newtonaa import Heat


class Stateful(Heat):
    def __init__(self, kind, options, solves_in_u):
        super().__init__(kind, options)
        self.u = self.x if solves_in_u else self.x.duplicate()

    def _function(self, snes, x, f):
        x.copy(self.u)
        super()._function(snes, self.u, f)

    def _jacobian(self, snes, x, J, P):
        super()._jacobian(snes, self.u, J, P)


@pytest.mark.parametrize("solves_in_u", [False, True])
@pytest.mark.parametrize("options", ["pc_type=lu", "pc_type=jacobi ksp_atol=1e-8 snes_rtol=1e-14"])
@pytest.mark.parametrize(
    "kind",
    [
        "newtonaa",
        "aa_theta npc_snes_type=newtonls",
        "aa_theta npc_snes_type=newtonls snes_npc_side=left",
        "aa_theta npc_snes_type=newtonls npc_snes_linesearch_damping=0.5",
        "aa_theta npc_snes_type=ksponly aa_reuse",
        "aa_theta npc_snes_type=newtonls aa_handover=0.5 aa_reuse",
    ],
)
def test_state_that_f_leaves_changes_nothing(kind, options, solves_in_u):
    pure, stateful = Heat(kind, options), Stateful(kind, options, solves_in_u)
    for step in [0.02] * 6 + [2 * np.pi] * 8:  # the last ones reach a steady state
        pure.dt = stateful.dt = step
        assert_array_equal(stateful.march(1).iterates, pure.march(1).iterates)
        assert_array_equal(whole(stateful.u), pure.solution)
