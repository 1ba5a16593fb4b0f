import re

import numpy as np
import polars as pl

from ocp_stream import run_backtest


def test_the_share_that_needs_no_review_is_of_all_rows_and_not_of_the_reviewed_ones():
    rng = np.random.default_rng(0)
    chance = np.where(np.arange(2000) % 5 == 0, rng.uniform(0.4, 0.6, 2000), 0.001)
    label = [int(rng.random() < p) if p > 0.1 else None for p in chance]
    table = pl.DataFrame({"p": chance, "label": label})
    results = run_backtest(table, method="rolling", score="lac", probabilities="p", delay=0)
    share = re.search(r"([\d.]+)% of rows got a single class", str(results))[1]
    # Four rows in five are sure and unlabelled. Of the labelled ones, few get a single class.
    assert 78 < float(share) < 88
