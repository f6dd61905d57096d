"""Weights and demands: an auction with real prices, on a graph whose every edge has a slot of its own.

edges         weight, held, near      near is the slot that keeps this machine's idea of the right end's price
left          demand, wants           wants marks those that may have a bid to make
right.slots   price, owner            a price here is never above the true one; owner is a row of left
right.copies  bid, copy               the standing bids and who made them, in order of right vertex
right         price, load, start, stop   its bids lie from `start` to `stop`
"""
