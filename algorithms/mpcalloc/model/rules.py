"""The rules that a problem can have, each with the words that describe it to the user.

A `Limit` gives a rule its keys and its bounds. Code that works on limits takes its words from here, and so never needs
to know which rule it has. In the templates, `{own}` is the vertex or the group that a bound belongs to, `{label}` is
the period or the kind, and `{most}` is the upper bound.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    name: str  # as it stands in rule_prices.csv and conflict.csv
    subject: str  # what has the bound
    violation: str  # completes "the pair ..." when the upper bound is exceeded
    overfull: str  # completes "3 pairs are required ..." when required pairs exceed the upper bound
    obstacle: str  # completes "only 3 places can be filled, given ..."
    when_full: str = "full"  # completes "the right vertex is ..." when the upper bound keeps someone out of it


DEMAND = Rule(
    name="left",
    subject="{own}",
    violation="uses its left vertex more than its demand",
    overfull="in all, and its demand is {most}",
    obstacle="their demands",
)
CAPACITY = Rule(
    name="right",
    subject="{own}",
    violation="is over its right vertex's capacity",
    overfull="at {own}, whose capacity is {most}",
    obstacle="their capacities",
)
BUDGET = Rule(
    name="right",
    subject="{own}",
    violation="is over its right vertex's budget",
    overfull="at {own}, and together use more than its budget",
    obstacle="their budgets",
    when_full="short of budget",
)
GROUP = Rule(
    name="group",
    subject="the group {own}",
    violation="is over its group's capacity",
    overfull="in the group {own}, whose capacity is {most}",
    obstacle="the capacity of the group {own} ({most})",
    when_full="in the full group {own}",
)
CLASH = Rule(
    name="period",
    subject="the period {label} of {own}",
    violation="clashes with another in its period",
    overfull="in the period {label}, where it may have {most}",
    obstacle="the clashes",
)
KIND = Rule(
    name="kind",
    subject="the kind {label} at {own}",
    violation="is over the limit on its kind",
    overfull="at {own}, whose limit for the kind {label} is {most}",
    obstacle="the limit of {most} of a kind",
    when_full="at the limit for the kind {label}",
)
