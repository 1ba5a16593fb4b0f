"""From a table of forecasts to an order quantity: `python -m examples.order_quantity`.

It writes the table as forecasts.csv, which docs/guides/planning.md goes on with.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl

from ocp_stream import run_backtest

SHOPS, WEEKS, LEAD_TIME = 20, 120, 4


def forecasts() -> pl.DataFrame:
    """Made-up weekly sales, each forecast 1 to 4 weeks ahead. The last weeks are still to come.

    Each shop's demand wanders, and all share a weekly swing, so errors are correlated both ways.
    """
    random = np.random.default_rng(0)
    swing = random.normal(0, 0.1, (WEEKS, 1))
    wander = random.normal(0, 0.05, (WEEKS, SHOPS)).cumsum(axis=0)
    sold = random.poisson(np.linspace(10, 80, SHOPS) * np.exp(wander + swing))
    weeks = [date(2023, 1, 2) + timedelta(weeks=n) for n in range(WEEKS + LEAD_TIME)]
    rows = [
        {
            "shop": f"shop-{shop + 1}",
            "made": weeks[made],
            "week": weeks[week],
            "forecast": sold[made - 4 : made, shop].mean(),
            "sold": int(sold[week, shop]) if week < WEEKS else None,
        }
        for made in range(4, WEEKS)
        for shop in range(SHOPS)
        for week in range(made + 1, made + 1 + LEAD_TIME)
    ]
    return pl.DataFrame(rows)


def orders(table: pl.DataFrame, stock: int, service_level: float) -> pl.DataFrame:
    """What each shop must order now, so that its stock lasts the lead time with that chance."""
    columns = {"key": "shop", "time": "made", "target_time": "week"}
    found = run_backtest(
        table,
        prediction="forecast",
        label="sold",
        **columns,
        method="contextual",
        alpha=round(1 - service_level, 6),
        side="upper",
        path_length=LEAD_TIME,
        whole_numbers=True,
    )
    latest = found.to_frame().filter(pl.col("made") == pl.col("made").max())
    needed = latest.group_by("shop", maintain_order=True).agg(
        pl.sum("forecast"), summed_bounds=pl.sum("upper"), needed=pl.first("total_upper")
    )
    return needed.with_columns(order=(pl.col("needed") - stock).clip(0))


if __name__ == "__main__":
    forecasts().write_csv("forecasts.csv")
    print(orders(forecasts(), stock=50, service_level=0.95))
