"""The search of a trimmed regression, whose thousands of starts are thinned out in heats.

Two concentration steps on a few hundred rows tell the good starts from the bad (Rousseeuw and Van
Driessen, 2006). The heats use different rows, in case outliers are the majority of some.
"""

from operator import itemgetter

import numpy as np

from fuzzyjax._utils.tree import joined, replace, take
from fuzzyjax.data.blocks import Blocks
from fuzzyjax.objective import Objective, Params
from fuzzyjax.search.fit import Fit
from fuzzyjax.search.loop import Run, iterate
from fuzzyjax.search.plan import Plan
from fuzzyjax.search.problem import Problem
from fuzzyjax.search.sample import draw_sample
from fuzzyjax.search.starts import draw_starts

N_HEATS, N_QUALIFIED = 4, 32
HEAT_STEPS = 3  # the last only measures the result of the second


def search_in_heats(problem: Problem, plan: Plan, objective: Objective) -> Fit:
    """Run all starts briefly, the best of them on the sample, and the winner on all rows."""
    sample = draw_sample(problem, plan)
    drawn = draw_starts(problem, plan, objective, sample)

    def best(count: int, venue: Problem, starts: Params) -> Run:
        run = iterate(venue, plan, objective, starts)
        return take(run, np.argsort(run.loss, kind="stable")[:count])  # NaN comes last

    def brief(venue: Problem) -> Problem:
        return replace(venue, solver=replace(venue.solver, max_iter=HEAT_STEPS))

    if plan.race is None:
        run = best(1, problem, best(N_QUALIFIED, brief(problem), drawn).params)
    else:
        n_heats, qualified = min(N_HEATS, problem.n_starts), []
        for heat in range(n_heats):
            share = slice(heat, None, n_heats)
            rows = Blocks.padded(sample.read.with_rows(itemgetter(share)), sample.size)
            venue = brief(_on(problem, rows))
            qualified.append(best(N_QUALIFIED // n_heats, venue, take(drawn, share)).params)
        winner = best(1, _on(problem, sample), joined(qualified)).params
        run = iterate(problem, plan._replace(chunk_size=1), objective, winner)
    return Fit(
        **take(run, 0)._asdict(),
        start_losses=run.loss,
        n_best=np.int32(1),
        sizes=np.ones_like(run.loss),
        collapsed=np.zeros(1, bool),
    )


def _on(problem: Problem, rows: Blocks) -> Problem:
    return replace(problem, rows=rows, n_rows=rows.n_rows)
