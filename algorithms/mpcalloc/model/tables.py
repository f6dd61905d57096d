"""The tables that a run may write, with the columns that each always has."""

HEADERS = {
    "assignment": ("left", "right"),  # and then any fraction, and any weight or cost
    "certificate": ("right",),
    "unassigned": ("left",),
    "loads": ("right", "load", "capacity"),
    "bottlenecks": ("group", "left", "right", "capacity", "shortfall"),
    "bottleneck_members": ("group", "side", "id"),
    "prices": ("right", "price"),
    "rule_prices": ("proof", "rule", "id", "kind", "price"),
    "dropped": ("left", "right"),
    "conflict": ("side", "id"),
}
EVERY_RUN = tuple(HEADERS)[:6]
