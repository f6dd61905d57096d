"""The points that each clue gives a reading of a table. The reading with the most points is taken.

The modules that propose readings say how strongly each clue applies. That is usually true or false, and for a few clues
it is a number by which the points are multiplied.
"""

Clues = dict[str, float]  # the strength of each

SURE = 6  # A winner with fewer points gets a warning.
CLOSE = 2  # So does one with a rival within so many points.

POINTS = {
    # A row for each pair
    "the capacities name the first column": 20,
    "the capacities name the right ids": 10,
    "the cells have the separator that was given": 8,
    "the cells list ids": 5,
    "comments head the numbers, as in a published list": 4,
    "they are the first two columns": 4,
    "a heading names who chooses": 3,
    "they are next to each other": 3,
    "a heading names the choices": 2,
    "a left id has several rows": 2,
    "no other column holds ids": 2,
    "a heading names the right side": 1,
    "the column is one of several alike": -1,
    "like columns go unread": -1,
    "the second column may describe the first": -1,
    "the column has one value for each left id": -2,
    "the left column only numbers the rows": -2,
    "it is one of several that could be": -2,
    "another column is named as well": -2,
    "the column describes the left id": -3,
    "every row has the same right id": -3,
    "another column describes neither side": -3,
    "the heading names what to avoid": -4,
    "the column is often blank": -4,
    "two columns that are no day and hour make one id": -4,
    "the column says yes or no": -5,
    "every row has the same left id": -5,
    "the column holds amounts": -6,
    "the column holds grades": -6,
    "the column counts each left id's rows": -6,
    # Columns of choices, and lists
    "the headings name choices": 12,
    "all columns are alike, and rows avoid repeats": 7,
    "the heading says what is possible": 4,
    "the rows are lists of differing lengths": 3,
    "a row seldom has an id twice": 2,
    "the headings count": 1,
    "the columns draw on one pool of ids": 1,
    "the headings name things, and the cells rank them": -1,
    "the headings give no order": -2,
    "the headings of the choices name times": -3,
    "the columns share no ids": -3,
    "rows repeat their numbers": -3,
    "a column is unlike the rest": -3,
    "rows repeat their cells": -4,
    "some cells list ids": -4,
    "numbers stand under names": -5,
    "blanks stand amid the rows": -5,
    "two bare columns of numbers follow the ids": -6,
    "the headings count on beside it": -7,
    "the choices say yes or no": -14,
    "the cells are amounts or places": -14,
    "the headings name what to avoid": -16,
    # A table of left by right
    "the capacities name the headings": 10,
    "all columns are alike": 7,
    "the cells say yes or no": 5,
    "the cells are ranks": 5,
    "the cells list parts of what heads them": 5,
    "the headings are a form's options": 4,
    "the cells are a few words": 4,
    "the headings name times": 3,
    "the cells are numbers": 2,
    "names head the numbers": 1,
    "the table is wide": 1,
    "the table is as narrow as a list of pairs": -2,
    "more columns go unread than are read": -3,
    "the first heading names the right side": -3,
    "a few columns have no headings": -3,
    "the cells are no grades": -3,
    "rows do not have a number twice": -3,
    "like columns go on beside it": -4,
    "some of the columns are choices": -4,
    "the headings name measures": -4,
    "other columns stand between": -4,
    "each column has one value": -4,
    "the columns are not alike": -4,
    "three columns of numbers are a list with weights": -4,
    "headings are blank or repeat": -6,
    "the first column could be ids": -7,
    "the first heading names the left side": -7,
    # Any reading with one row for each left id
    "each left id has one row": 2,
    "an earlier column is named like the right side": -2,
    "the first column is not the left ids": -3,
    "left ids repeat": -4,
    # Which column of a table of capacities holds them
    "it has the amount's own name": 4,
    "it has a usual word": 4,
    "it holds whole numbers": 2,
    "it has no other word": 1,
    "it names another amount": -1,
    "it names ids": -3,
    "it names the other bound": -5,
}


def points_for(clue: str, strength: float) -> int:
    return round(POINTS[clue] * strength)


def points_of(clues: Clues) -> int:
    return sum(points_for(clue, strength) for clue, strength in clues.items())
