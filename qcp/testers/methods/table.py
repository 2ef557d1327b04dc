"""The table of methods. A new bound or a new kind of tester is one more entry here.

The loop tries them in this order and stops once the optimum is known, so the cheap ones come first.
"""

from qcp.testers.methods import endless, testers, unitaries, upper_bounds
from qcp.testers.methods.method import Method, Tier
from qcp.testers.tester import Tester
from qcp.testers.variational import VariationalTester

METHODS: tuple[Method, ...] = (
    # The cases that are solved.
    unitaries.optimum,
    unitaries.limit,
    unitaries.online,
    unitaries.dual_certificate,
    unitaries.why_no_optimum,
    endless.pure_states,
    testers.guessing,
    upper_bounds.guessing,
    # Testing each use alone, and the bounds that need little more.
    testers.local,
    testers.two_local_testers,
    endless.renewed(testers.local),
    endless.first_proof,
    upper_bounds.theorem_1,
    upper_bounds.equal_supports,
    upper_bounds.one_use,
    upper_bounds.one_use_limit,
    upper_bounds.fidelity_in_closed_form,
    upper_bounds.fidelity_limit,
    upper_bounds.observer_of_each_record,
    # What takes seconds.
    testers.local_with_near_misses,
    endless.square_root_measurement,
    endless.guarded_blocks,
    upper_bounds.odds,
    upper_bounds.one_use_under_budget,
    upper_bounds.observer,
    upper_bounds.observer_of_residues,
    upper_bounds.fidelity_chain,
    upper_bounds.theorem_1_with_errors,
    testers.square_root_measurement,
    upper_bounds.square_root_certificate,
    upper_bounds.nearby_channels(Tier.SECONDS),
    testers.online,
    # The searches. The marginal bound stops early if a tester comes close to it.
    testers.relay,
    endless.renewed(testers.relay),
    upper_bounds.pure_states,
    upper_bounds.nearby_channels(Tier.SEARCH),
    upper_bounds.marginal,
    upper_bounds.cuts,
    testers.sdp,
    testers.late_alarms,
    endless.renewed(testers.late_alarms),
    testers.of_kind(VariationalTester),
    endless.variational,
)

# In the order in which `auto` tries them: the smaller circuits first.
KINDS: dict[str, type[Tester]] = {kind.kind: kind for each in METHODS for kind in each.kinds}
