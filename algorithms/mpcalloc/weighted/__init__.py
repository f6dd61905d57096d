"""Weights and demands: an auction with real prices, on a graph whose every edge has a slot of its own.

edges         weight, held, owner, near   near is the slot that keeps this machine's idea of the right end's price
left          demand, wants           wants marks those that may have a bid to make
right.slots   price, edge             a price here is never above the true one
right.copies  seat, bid, copy         `bid` and `copy` are in order of right vertex; `seat` is a copy's place there
right         price, load, end        the vertex's seats end at `end`
"""
