"""Every real set beside its strongest peer, as the table of docs/skill.md. It takes about 15 minutes of one core."""

import argparse
from pathlib import Path

import power
import rain
import skill
from threadpoolctl import threadpool_limits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    data = parser.parse_args().data.resolve()
    print("| set | figure | `adaptive` | peer | its score | gain |\n|---|---|--:|---|--:|--:|")
    for benchmark in (skill, power, rain):
        with threadpool_limits(1):
            for name, figure, ours, peer, theirs in benchmark.rows(data):
                print(
                    f"| `{name}` | {figure} | {ours:.4g} | {peer} | {theirs:.4g} | {1 - ours / theirs:.1%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
