"""A refit on one single-threaded Celery worker, and on two: `python -m benchmarks.workers`."""

from statistics import median

from benchmarks.installation import SIGNAL, groups, production, published, pushed, trained

SERIES, DAYS, RUNS = 250, 600, 3


def main() -> None:
    with production(threads=1, methods="auto") as installation:
        installation.serve()
        installation.client.put(f"/signals/{SIGNAL}", json={})
        for push in groups(SERIES, DAYS):
            pushed(installation, published(push))
        seconds = []
        for _ in range(2):
            installation.start("worker")
            trained(installation)  # The new worker loads its code.
            seconds.append(median(trained(installation) for _ in range(RUNS)))
    print(f"POST /train of auto on {SERIES} series and {DAYS} vintages, the median of {RUNS} runs")
    print(f"one worker {seconds[0]:.1f} s, two workers {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f} x as fast")


if __name__ == "__main__":
    main()
