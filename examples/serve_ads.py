"""Solve one day of ads within budgets, serve the next day from the plan, and solve that day from the same prices."""

import numpy as np
import pandas

import mpcalloc


def bids_of_day(day):
    """Each of 3,000 queries gets bids from five of 40 advertisers."""
    rng = np.random.default_rng(day)
    bids = pandas.DataFrame({"query": np.arange(3000).repeat(5), "advertiser": rng.integers(40, size=15_000)})
    bids["bid"] = np.ceil((5 + bids.advertiser) * rng.lognormal(0, 0.5, len(bids))) / 100
    return bids.drop_duplicates(["query", "advertiser"])


budgets = {advertiser: 20.0 + advertiser % 7 for advertiser in range(40)}
columns = {"left": "query", "right": "advertiser", "weight": "bid", "use": "bid"}

monday = mpcalloc.allocate(bids_of_day(0), budgets, **columns)
print(f"Monday earns {monday.total:.2f} of at most {monday.total_bound:.2f}.")

bids = bids_of_day(1)
served = monday.plan().serve(bids, **columns)
earned = served.merge(bids, left_on=["left", "right"], right_on=["query", "advertiser"]).bid.sum()
tuesday = mpcalloc.allocate(bids, budgets, start=monday, **columns)
print(f"On Tuesday the plan earns {earned:.2f}, and hindsight {tuesday.total:.2f}.")
