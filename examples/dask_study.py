"""Sweep a two-stage order on a Dask cluster, and try each order on the same unseen days. The data are synthetic.

The cluster here is two processes on this machine. For your own, pass its scheduler's address.
"""

from distributed import LocalCluster

import iesdsl

SPEC = """
param late_price = 150 EUR/MWh
uncertain need : MWh ~ uniform(40 MWh, 100 MWh)
var order : MWh in 0 .. inf
var late : MWh in 0 .. inf
recourse late
require order + late >= need
cost 50 EUR/MWh * order + late_price * late
minimize cost under expected(draws = 400, seed = 1)
"""


def main() -> None:
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Without a dashboard the scheduler still serves its health page, so let that take any free port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        study = iesdsl.sweep(
            iesdsl.compile_text(SPEC),
            {"late_price": ["100 EUR/MWh", "200 EUR/MWh", "500 EUR/MWh"]},
            show=["order"],
            draws=200,
            seed=2,
            scheduler=cluster.scheduler_address,
        )
    print(
        study.to_dataframe()[["late_price", "order", "objective", "mean_cost"]]
        .round(1)
        .to_string(index=False)
    )


# The workers import this file, and must not start clusters of their own.
if __name__ == "__main__":
    main()
