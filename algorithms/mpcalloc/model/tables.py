"""The tables that a run can write, each with the columns that it always has."""

HEADERS = {
    "assignment": ("left", "right"),  # followed by `Summary.pair_columns`
    "certificate": ("right",),
    "unassigned": ("left",),
    "loads": ("right", "load", "capacity"),
    "bottlenecks": ("group", "left", "right", "capacity", "shortfall"),
    "bottleneck_members": ("group", "side", "id"),
    "prices": ("right", "price"),
    "rule_prices": ("proof", "rule", "id", "kind", "price"),
    "dropped": ("left", "right"),
    "changes": ("left", "right", "change"),
    "short": ("left", "received", "demand"),
    "conflict": ("side", "id"),
}
EVERY_RUN = "assignment", "certificate", "unassigned", "loads", "bottlenecks", "bottleneck_members"
TABLE_FORMATS = "csv", "parquet"  # each is also the suffix of its files
