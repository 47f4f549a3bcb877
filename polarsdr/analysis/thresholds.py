"""The levels by which the monitor and the report both judge a run."""

# The shares of frames, samples or messages above which a loss counts as small, large or total.
FEW_PERCENT, MANY_PERCENT, MOST_PERCENT = 1, 10, 50
# Without an SS/PBCH block. A cell sends at least six a second, and a weak one loses some.
CELL_GONE_SECONDS = 3.0


def exceeds(bad: float, good: float, percent: float) -> bool:
    """Whether the bad ones are more than this share of both together."""
    return 100 * bad > percent * (bad + good)
